import type { App } from '../state/app.ts';
import type { Controller } from '../supervisor/supervisor.ts';
import { addBuildFolder, dropBuildFolders, provisionFolders, removeFolders, sealFolders } from './folders.ts';
import type { Action } from './request.ts';
import { checkRouting, installRouting } from './routes.ts';

export async function carryOut(app: App, controller: Controller, action: Action): Promise<void> {
  switch (action.do) {
    case 'provision':
      await controller.addUser(app);
      return provisionFolders(app, controller.owners(app));
    case 'add-build':
      return addBuildFolder(app, action.build, controller.owners(app));
    case 'drop-builds':
      return dropBuildFolders(app, action.builds);
    case 'start':
      return controller.start(app, action.instances, action.unit);
    case 'stop':
      return controller.stop(app, action.instances);
    case 'kill':
      return controller.kill(app, action.instances);
    case 'schedule':
      return controller.schedule(app, action.jobs, action.unit);
    case 'check-routing':
      return checkRouting(app, action.routing);
    case 'route':
      return installRouting(app, action.routing);
    case 'remove':
      sealFolders(app);
      await controller.remove(app);
      return removeFolders(app, action.purge);
  }
}
