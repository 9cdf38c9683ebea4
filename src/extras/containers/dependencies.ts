import type { Dependencies } from '../../deploy/plan/dependencies.ts';
import type { ParsedRelease } from '../../deploy/plan/environment.ts';
import type { App } from '../../state/app.ts';
import { activeInstances } from '../../state/instances.ts';
import { planDependencies } from './plan/services.ts';
import { isDone } from './podman/inside.ts';

export function dependenciesOf(app: App, parsed: ParsedRelease): Dependencies | undefined {
  if (!parsed.release.services) return undefined;
  return planDependencies(
    app,
    parsed,
    activeInstances(app).flatMap((one) => (isDone(app, one) ? one.type : [])),
  );
}
