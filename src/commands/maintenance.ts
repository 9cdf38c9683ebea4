import { installedRouting } from '../nginx/installed.ts';
import { type AppCall, change, type Command, print } from './kit/command.ts';

async function setMaintenance(call: AppCall, isOn: boolean): Promise<void> {
  const { app } = call;
  const { changeState } = await import('../deploy/flows/restart-stop-scale.ts');
  await change(call, (held) => changeState(held, (state) => ({ ...state, maintenance: isOn || undefined })));
  if (!isOn) return print(`${app.name} is out of maintenance.`);
  print(
    installedRouting(app)
      ? `${app.name} answers 503. Its processes, deploys and run go on.`
      : `${app.name} is not served at any name yet, and will answer 503 once it is.`,
  );
}

export const maintenanceCommands: Command[] = [
  {
    usage: 'maintenance:on <app>',
    summary: "Answer visitors with 503 and the app's maintenance page",
    on: 'app',
    run: (call) => setMaintenance(call, true),
  },
  {
    usage: 'maintenance:off <app>',
    summary: 'Let visitors reach the app again',
    on: 'app',
    run: (call) => setMaintenance(call, false),
  },
];
