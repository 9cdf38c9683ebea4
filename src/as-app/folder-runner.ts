import { fchmodSync, fstatSync } from 'node:fs';
import { join } from 'node:path';
import type { Settings } from '../env/settings.ts';
import { processEnvironment } from '../plan/environment.ts';
import { unitSettings } from '../plan/unit-settings.ts';
import { ask } from '../spool/ask.ts';
import type { App } from '../state/app.ts';
import { cronInstance, type Instance, namesOf } from '../state/instances.ts';
import { buildGate, workingFolder } from '../state/paths.ts';
import type { Build, Release } from '../state/releases.ts';
import { supervisorOf } from '../supervisor/index.ts';
import type { ProcessStatus } from '../supervisor/supervisor.ts';
import { runAttached } from '../system/exec.ts';
import { remove } from '../system/files.ts';
import { withDescendants } from '../system/processes.ts';
import { socketInodes, type TcpSocket, tcpSockets } from '../system/sockets.ts';
import type { Write } from '../text/reporter.ts';
import { asJob } from './app-user.ts';
import { type Invocation, viaBash, writeLaunchScript } from './launch-script.ts';
import { runJob } from './lifeline.ts';
import { jobPort } from './ports.ts';
import type { OneOff, Runner } from './runner.ts';

const SCRIPT_LIFETIME_MS = 10_000;

/** A process is a bash command in the build's folder, on this machine. */
export class FolderRunner implements Runner {
  constructor(
    private readonly app: App,
    private readonly release: Release,
  ) {}

  address({ BIND_ADDRESS }: Settings): string {
    return BIND_ADDRESS === '0.0.0.0' || BIND_ADDRESS === '::' ? '127.0.0.1' : BIND_ADDRESS;
  }

  async start(instances: Instance[], settings: Settings): Promise<void> {
    const { app, release } = this;
    for (const { name, type, index, port } of instances) {
      const command = release.build.processes.find((one) => one.name === type)?.command ?? '';
      writeLaunchScript(app, name, {
        argv: appCommand(release.build, command, true),
        folder: workingFolder(app.paths, release.build),
        environment: processEnvironment(release, type, index, port),
        pidFile: join(buildGate(app.paths, release.build.id), `${name}.pid`),
      });
    }
    await ask(app, { do: 'start', instances: namesOf(instances), unit: unitSettings(settings) });
  }

  async prepareCron(job: OneOff): Promise<void> {
    writeLaunchScript(this.app, cronInstance(job.type), await this.invocation(job, true));
  }

  async runToEnd(job: OneOff, write: Write, signal: AbortSignal): Promise<number> {
    return runJob(this.app, 'task', await this.invocation(job, false), write, signal);
  }

  async runAttached(job: OneOff): Promise<number> {
    const invocation = await this.invocation(job, false);
    if (process.env.TERM) invocation.environment.TERM ??= process.env.TERM;
    const script = writeLaunchScript(this.app, `run.${process.pid}`, invocation);
    setTimeout(() => remove(script), SCRIPT_LIFETIME_MS).unref();
    for (const fd of [0, 1, 2]) sharePipe(fd);
    // The terminal sends these to the command too, which decides what they mean.
    for (const signal of ['SIGINT', 'SIGQUIT']) process.on(signal, () => {});
    try {
      return await runAttached(asJob(this.app, 'task', ['/bin/sh', script]), { cwd: '/' });
    } finally {
      remove(script);
    }
  }

  foreignPorts(): number[] {
    const uid = supervisorOf(this.app.host).uid(this.app);
    return listeningPorts((socket) => socket.uid !== uid);
  }

  ownPorts(statuses: ProcessStatus[]): number[] {
    const { app } = this;
    const inodes = socketInodes(withDescendants(statuses.flatMap(({ pid }) => pid ?? [])));
    const uid = supervisorOf(app.host).uid(app);
    return listeningPorts((socket) =>
      inodes ? inodes.has(socket.inode) : socket.uid === uid && app.host.supervisor === 'systemd',
    );
  }

  private async invocation({ type, command }: OneOff, logged: boolean): Promise<Invocation> {
    const { app, release } = this;
    return {
      argv: appCommand(release.build, command, logged),
      folder: workingFolder(app.paths, release.build),
      environment: processEnvironment(release, type, 1, await jobPort(app)),
    };
  }
}

function listeningPorts(keep: (socket: TcpSocket) => boolean): number[] {
  const sockets = tcpSockets().filter((socket) => socket.state === 'listening' && keep(socket));
  return [...new Set(sockets.map(({ localPort }) => localPort))];
}

/** A Procfile or `run` command, with what must come before it. `logged` is for output that goes to the supervisor. */
function appCommand({ profile }: Build, command: string, logged: boolean): string[] {
  // The journal is a socket, which cannot be opened by name, so a command that wants to gets a pipe.
  const opensOutput = logged && /\/dev\/std(out|err)|\/(dev|proc\/self)\/fd\/[12]/.test(command);
  const lines = [opensOutput && "exec > >(trap '' TERM; exec cat) 2>&1", profile && '. ./.profile', command];
  return viaBash(lines.filter(Boolean).join('\n'));
}

/** Lets the app's user open /dev/stdin and its like. Only a process that has the pipe can reach it. */
function sharePipe(fd: number): void {
  try {
    if (fstatSync(fd).isFIFO()) fchmodSync(fd, 0o666);
  } catch {
    // Not ours to share; the descriptor itself still works.
  }
}
