import { supervisorOf } from '../../host/supervisor/index.ts';
import { canLimitMemory } from '../../host/supervisor/systemd/memory.ts';
import { TOP_SLICE } from '../../host/supervisor/systemd/names.ts';
import { allProcesses, readProcFile } from '../../lib/system/processes.ts';
import { listed } from '../../lib/text/format.ts';
import { type Host, typed } from '../../state/host.ts';
import { type Fault, RUN_SETUP } from './finding.ts';

/** What keeps the cap on the apps' memory from holding. */
export function memoryNotes(host: Host): Fault[] {
  const note = (problem: string, fix: string): Fault[] => [{ problem, fix, isNote: true }];
  if (!canLimitMemory())
    return note(
      'this kernel has no memory controller, so no limit holds',
      'On a Raspberry Pi, add cgroup_enable=memory to cmdline.txt. To hear no more of it: paas setup --apps-memory off',
    );
  if (!host.appsMemory)
    return note(
      'the apps have no cap, so one that leaks can stall the server',
      `${RUN_SETUP} --apps-memory SIZE`,
    );
  const outside = supervisorOf(host)
    .attribute(host, allProcesses())
    .filter(({ pid }) => !readProcFile(pid, 'cgroup').includes(`/${TOP_SLICE}/`));
  if (outside.length === 0) return [];
  return note(
    `processes of ${listed([...new Set(outside.map(({ app }) => app))])} are older than the cap, and outside it`,
    `Run: ${typed(host, 'restart APP')}. Add-ons follow at the next boot.`,
  );
}
