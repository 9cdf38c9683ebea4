import { join } from 'node:path';
import type { UnitSettings } from '../../apply/request.ts';
import type { App } from '../../state/app.ts';
import { currentUser } from '../../system/accounts.ts';
import type { Controller, Owners } from '../supervisor.ts';
import { Child } from './child.ts';
import { appendLogLine } from './log-files.ts';
import { childId } from './records.ts';

export class EmbeddedController implements Controller {
  private readonly children = new Map<string, Child>();

  async addUser(): Promise<void> {}

  owners(): Owners {
    return { app: currentUser(), account: currentUser() };
  }

  async start(app: App, instances: string[], unit: UnitSettings): Promise<void> {
    for (const instance of instances) {
      const id = childId(app.name, instance);
      if (this.children.has(id)) continue;
      const child = new Child(app.host, id, {
        argv: ['/bin/sh', join(app.paths.launch, instance)],
        stopTimeout: unit.stopTimeout,
        onLine: (text) => appendLogLine(app, { time: Date.now(), instance, text }),
      });
      this.children.set(id, child);
      void child.ended.then(() => this.children.delete(id));
    }
  }

  async stop(app: App, instances: string[]): Promise<void> {
    for (const instance of instances) void this.children.get(childId(app.name, instance))?.stop();
  }

  async kill(app: App, instances: string[]): Promise<void> {
    for (const instance of instances) this.children.get(childId(app.name, instance))?.kill();
  }

  async remove(app: App): Promise<void> {
    for (const [id, child] of this.children) if (id.startsWith(childId(app.name, ''))) void child.stop();
  }

  async stopAll(): Promise<void> {
    await Promise.all([...this.children.values()].map((child) => child.stop()));
  }

  killAll(): void {
    for (const child of this.children.values()) child.kill();
  }
}
