import type { ChildProcess } from 'node:child_process';
import { dirname } from 'node:path';
import type { Readable } from 'node:stream';
import { PaasError } from '../../../lib/errors.ts';
import { exitStatus, start } from '../../../lib/system/exec.ts';
import { isWithin } from '../../../lib/text/paths.ts';
import type { App } from '../../../state/app.ts';
import type { AppFile, Folders } from '../places.ts';
import { transferCommand } from '../program.ts';
import {
  type Field,
  Fields,
  type Message,
  message,
  packet,
  readPackets,
  Refusal,
  STATUS,
  statusMessage,
  TYPE,
  VERSION,
} from './packets.ts';

const asBytes = (text: string): string => Buffer.from(text).toString('latin1');

/** The system's sftp-server, for one build of one app. */
export class AppServer {
  private readonly waiting = new Map<number, (answer: Message) => void>();
  private lastId = VERSION;
  private hasEnded = false;
  private roots: string[] = [];
  private readonly ended: Promise<unknown>;

  private constructor(
    private readonly child: ChildProcess,
    private readonly folders: Folders,
  ) {
    this.ended = Promise.allSettled([exitStatus(child), this.listen()]);
  }

  static async start(app: App, folders: Folders): Promise<AppServer> {
    const argv = await transferCommand(app, folders, { program: 'sftp', options: [], places: [] });
    const server = new AppServer(start(argv, { cwd: '/', stdio: ['pipe', 'pipe', 'inherit'] }), folders);
    // The greeting has the version in the place of an id, and so has its answer.
    const greeting = await server.send(VERSION, message(TYPE.init));
    if (greeting.type !== TYPE.version) throw new PaasError('sftp-server did not start');
    for (const folder of [folders.data, folders.persisted, folders.checkout ?? folders.data])
      server.roots.push(await server.realPath(asBytes(folder)));
    return server;
  }

  private async listen(): Promise<void> {
    try {
      for await (const { id, ...answer } of readPackets(this.child.stdout as Readable)) {
        this.waiting.get(id)?.(answer);
        this.waiting.delete(id);
      }
    } finally {
      this.hasEnded = true;
      for (const answer of this.waiting.values()) answer(statusMessage(STATUS.failed));
    }
  }

  private send(id: number, request: Message): Promise<Message> {
    if (this.hasEnded) return Promise.resolve(statusMessage(STATUS.failed));
    this.child.stdin?.write(packet(id, request));
    return new Promise((resolve) => this.waiting.set(id, resolve));
  }

  ask(type: number, ...fields: Field[]): Promise<Message> {
    return this.send((this.lastId = (this.lastId + 1) >>> 0), message(type, ...fields));
  }

  private async realPath(path: string): Promise<string> {
    const { type, body } = await this.ask(TYPE.realpath, path);
    const fields = new Fields(body);
    const statusOrCount = fields.number();
    if (type !== TYPE.name) throw new Refusal(statusOrCount, fields.text());
    return fields.text();
  }

  /** Where the place is on the server, unless a link leads out of the app. `isLink` leaves the last part alone. */
  async locate({ folder, rest }: AppFile, isLink: boolean): Promise<string> {
    const base = this.folders[folder];
    if (!base) throw new Refusal(STATUS.missing, 'the app has no release yet');
    const path = asBytes(base) + rest;
    const real = await this.realPath(isLink && rest ? dirname(path) : path);
    if (!this.roots.some((root) => isWithin(root, real)))
      throw new Refusal(STATUS.denied, 'that is outside the app');
    return path;
  }

  async stop(): Promise<void> {
    this.child.stdin?.end();
    await this.ended;
  }
}
