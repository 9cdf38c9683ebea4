import { join } from 'node:path';
import type { Settings } from '../../env/settings.ts';
import { ask } from '../../host/spool/ask.ts';
import { supervisorOf } from '../../host/supervisor/index.ts';
import type { ProcessStatus } from '../../host/supervisor/supervisor.ts';
import { flushDisk } from '../../lib/system/disk.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { withDescendants } from '../../lib/system/processes.ts';
import { accepts, httpStatus, listeningPorts } from '../../lib/system/sockets.ts';
import type { App, AppWithData, DataLocation } from '../../state/app.ts';
import { cronInstance, type Instance, namesOf } from '../../state/instances.ts';
import { buildFolder, workingFolder } from '../../state/paths.ts';
import { readPorts } from '../../state/ports.ts';
import { type Build, profileLines, type Release } from '../../state/releases.ts';
import { asApp, ownerScript } from '../as-app/app-user.ts';
import { runOnOurStdio } from '../as-app/attached.ts';
import { type Invocation, onData, viaBash, writeLaunchScript } from '../as-app/launch-script.ts';
import { runJob } from '../as-app/lifeline.ts';
import { jobPort, portsOfOthers } from '../as-app/ports.ts';
import type { Change } from '../change/change.ts';
import type { HttpRequest, Mistake, OneOff, Runner } from '../interfaces/runner.ts';
import { processEnvironment } from '../plan/environment.ts';
import { unitSettings } from '../plan/unit-settings.ts';
import takeBack from './take-back.sh?raw';

/** A process is a bash command in the build's folder, on this machine. */
export class FolderRunner implements Runner {
  constructor(
    private readonly app: App,
    private readonly release: Release,
  ) {}

  address({ BIND_ADDRESS }: Settings): string {
    return BIND_ADDRESS === '0.0.0.0' || BIND_ADDRESS === '::' ? '127.0.0.1' : BIND_ADDRESS;
  }

  flushBuild(): Promise<unknown> {
    return flushDisk(this.app.paths.builds);
  }

  async start(instances: Instance[], settings: Settings, data: DataLocation): Promise<void> {
    const { app, release } = this;
    await takeDataBack({ app, data });
    for (const { name, type, index, port } of instances) {
      const command = release.build.processes.find((one) => one.name === type)?.command ?? '';
      const invocation = {
        argv: appCommand(release.build, command, true),
        folder: workingFolder(app.paths, release.build),
        environment: processEnvironment(release, type, index, port),
        pidFile: join(buildFolder(app.paths, release.build.id), `${name}.pid`),
      };
      writeLaunchScript(app, name, onData({ app, data }, invocation));
    }
    await ask(app, { do: 'start', instances: namesOf(instances), unit: unitSettings(settings) });
  }

  async prepareCron(job: OneOff, data: DataLocation): Promise<void> {
    const { app } = this;
    writeLaunchScript(app, cronInstance(job.type), onData({ app, data }, await this.invocation(job, true)));
  }

  async runToEnd(job: OneOff, change: Change): Promise<number> {
    await takeDataBack(change);
    const invocation = onData(change, await this.invocation(job, false));
    return runJob(this.app, 'task', invocation, change.report.write, change.signal);
  }

  async runAttached(job: OneOff): Promise<number> {
    const invocation = await this.invocation(job, false);
    if (process.env.TERM) invocation.environment.TERM ??= process.env.TERM;
    return runOnOurStdio(this.app, 'task', invocation);
  }

  foreignPorts(): number[] {
    return portsOfOthers(this.app);
  }

  async misplaced(
    instance: Instance,
    statuses: ProcessStatus[],
    settings: Settings,
  ): Promise<Mistake | undefined> {
    const { app } = this;
    const uid = supervisorOf(app.host).uid(app);
    const given = Object.values(readPorts(app)).filter((port) => port !== instance.port);
    // This is asked again and again while an app boots, and the look below starts programs.
    if (listeningPorts((socket) => socket.uid === uid && !given.includes(socket.localPort)).length === 0)
      return undefined;
    const inodes = await socketsBelow(app, statuses.find((status) => status.instance === instance.name)?.pid);
    const ports = listeningPorts(({ inode }) => inodes.includes(inode));
    const address = this.address(settings);
    if (ports.length === 0 || (await accepts(address, instance.port))) return undefined;
    const cause = ports.includes(instance.port)
      ? `listens on $PORT, but not at ${address}`
      : `listens on port ${ports.join(' and ')}, not on $PORT (${instance.port})`;
    return { cause, hint: `Make it listen on $PORT at $BIND_ADDRESS, which is ${address}.` };
  }

  async unreachable({ port }: Instance, settings: Settings): Promise<Mistake | undefined> {
    if (await accepts(this.address(settings), port)) return undefined;
    return { cause: `did not open port ${port}`, hint: 'It must listen on $PORT.' };
  }

  answer({ port }: Instance, settings: Settings, request: HttpRequest): Promise<number | undefined> {
    return httpStatus({ host: this.address(settings), port, ...request });
  }

  isYetToListen(): boolean {
    return false;
  }

  checkOf(): null {
    return null;
  }

  async failedCheck(): Promise<undefined> {}

  private async invocation({ type, command }: OneOff, logged: boolean): Promise<Invocation> {
    const { app, release } = this;
    return {
      argv: appCommand(release.build, command, logged),
      folder: workingFolder(app.paths, release.build),
      environment: processEnvironment(release, type, 1, await jobPort(app)),
    };
  }
}

/** The inodes of a process tree's sockets, which only its own user can see. Its add-ons and workers have that user too. */
async function socketsBelow(app: App, pid: number | null | undefined): Promise<string[]> {
  if (!pid) return [];
  const folders = withDescendants([pid]).map((one) => `/proc/${one}/fd`);
  const { stdout } = await tryExec(asApp(app, ['find', ...folders, '-type', 'l', '-printf', '%l\\n']), {
    cwd: '/',
  });
  return stdout.toString().match(/(?<=^socket:\[)\d+/gm) ?? [];
}

/** A Procfile or `run` command, with what must come before it. `logged` is for output that goes to the supervisor. */
function appCommand(build: Build, command: string, logged: boolean): string[] {
  // The journal is a socket, which cannot be opened by name, so a command that wants to gets a pipe.
  const opensOutput = logged && /\/dev\/std(out|err)|\/(dev|proc\/self)\/fd\/[12]/.test(command);
  const lines = [opensOutput && "exec > >(trap '' TERM; exec cat) 2>&1", ...profileLines(build), command];
  return viaBash(lines.filter(Boolean).join('\n'));
}

/** An earlier release may have run in a container, as a user of its own. */
async function takeDataBack({ app, data }: AppWithData): Promise<void> {
  if (supervisorOf(app.host).hasContainerFiles(app))
    await ownerScript(app, takeBack, 'take_back', data.root, data.persisted);
}
