import type { App } from '../../../state/app.ts';
import { APP_IMAGE } from '../../../state/containers.ts';
import { ensureEngine, type PodmanCall, podmanCommand } from '../../containers/podman/engine.ts';
import { claimEngine } from '../../containers/podman/idle.ts';
import { VOLUMES_LABEL } from '../../containers/podman/run-call.ts';
import { folderPart } from './folder-part.ts';
import { IMAGE_PART, type Manifest } from './manifest.ts';
import script from './volumes.sh?raw';
import type { Part } from './write.ts';

/** The volumes as they were at one moment. Their containers pause while the last changes are copied. */
export function volumesPart(app: App, name: string, keepFree: number): Part {
  const { volumes, dataFolder } = app.paths;
  const { argv } = folderPart(name, { folder: '.', scratch: dataFolder, keepFree });
  const call: PodmanCall['call'] = [
    'in_still_volumes',
    volumes,
    dataFolder,
    String(Math.ceil(keepFree)),
    VOLUMES_LABEL,
    ...argv,
  ];
  return { name, argv: podmanCommand(app, { script, call }) };
}

/** For an app that is a ready image. */
export async function imageParts(app: App, { containers }: Manifest): Promise<Part[]> {
  const id = containers?.kind === 'image' && containers.pulled[APP_IMAGE]?.id;
  if (!id) return [];
  await claimEngine(app);
  await ensureEngine(app);
  return [{ name: IMAGE_PART, argv: podmanCommand(app, { call: ['call_podman', 'save', '--quiet', id] }) }];
}
