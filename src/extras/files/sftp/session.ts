import type { Writable } from 'node:stream';
import { type Access, Denied } from '../../../host/ssh/access.ts';
import { explain } from '../../../lib/errors.ts';
import { type App, appExists, appNamed, listApps, readAppState } from '../../../state/app.ts';
import type { Host } from '../../../state/host.ts';
import { isAppName } from '../../../state/names.ts';
import { type AppFile, fileAt, type Folders, foldersOf, segmentsOf } from '../places.ts';
import { FOLDER_ATTRIBUTES, folderNames, withoutData } from './listings.ts';
import {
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
import { AppServer } from './server.ts';

const MAX_UNANSWERED = 128;
const MAX_HANDLES = 1024;
const NAMES_AT_ONCE = 100;

/** The fields that a request begins with. A `path` is followed to its end, and a `link` is not. */
type Operand = 'path' | 'link' | 'text' | 'handle';

const OPERANDS: Record<number, Operand[]> = {
  [TYPE.open]: ['path'],
  [TYPE.opendir]: ['path'],
  [TYPE.stat]: ['path'],
  [TYPE.setstat]: ['path'],
  [TYPE.lstat]: ['link'],
  [TYPE.readlink]: ['link'],
  [TYPE.remove]: ['link'],
  [TYPE.mkdir]: ['link'],
  [TYPE.rmdir]: ['link'],
  [TYPE.rename]: ['link', 'link'],
  [TYPE.symlink]: ['text', 'link'],
  ...Object.fromEntries(
    [TYPE.close, TYPE.read, TYPE.write, TYPE.fstat, TYPE.fsetstat, TYPE.readdir].map((type) => [
      type,
      ['handle'],
    ]),
  ),
};

const EXTENSIONS = new Map<string, { version: string; operands: Operand[] }>([
  ['posix-rename@openssh.com', { version: '1', operands: ['link', 'link'] }],
  ['hardlink@openssh.com', { version: '1', operands: ['link', 'link'] }],
  ['lsetstat@openssh.com', { version: '1', operands: ['link'] }],
  ['statvfs@openssh.com', { version: '2', operands: ['path'] }],
  ['fsync@openssh.com', { version: '1', operands: ['handle'] }],
]);

/** Something that the client has open. A listing gives its `names` first, and then what its server has. */
interface Handle {
  open?: { server: AppServer; id: string };
  names?: string[];
}

/** In a box, so that the next request need not wait for it. */
type Answer = { later: Promise<Message> | Message };

/** One tree in which each app is a folder. It passes the requests to a server for each app, which runs as that app. */
export class SftpSession {
  private readonly servers = new Map<string, AppServer>();
  private readonly handles = new Map<string, Handle>();
  private lastHandle = 0;

  constructor(
    private readonly host: Host,
    private readonly access: () => Access,
    /** Throws unless the key may use that app. */
    private readonly admit: (app: string) => void,
  ) {}

  async serve(input: AsyncIterable<Buffer>, output: Writable): Promise<void> {
    const unanswered = new Set<Promise<unknown>>();
    const reply = (id: number, answer: Message): Promise<unknown> =>
      new Promise((resolve) => output.write(packet(id, answer), resolve));
    try {
      for await (const { id, ...request } of readPackets(input)) {
        const { later } = await this.begin(request).catch((error: unknown) => ({ later: refusal(error) }));
        const answered = Promise.resolve(later)
          .catch(refusal)
          .then((answer) => reply(request.type === TYPE.init ? VERSION : id, answer));
        unanswered.add(answered);
        void answered.then(() => unanswered.delete(answered));
        if (unanswered.size >= MAX_UNANSWERED) await Promise.race(unanswered);
      }
      await Promise.all(unanswered);
    } finally {
      await Promise.all([...this.servers.values()].map((server) => server.stop()));
    }
  }

  private async begin({ type, body }: Message): Promise<Answer> {
    if (type === TYPE.init)
      return {
        later: message(TYPE.version, ...[...EXTENSIONS].flatMap(([name, { version }]) => [name, version])),
      };
    const fields = new Fields(body);
    if (type === TYPE.realpath) return { later: folderNames([`/${segmentsOf(fields.text()).join('/')}`]) };
    const head = type === TYPE.extended ? [fields.text()] : [];
    const operands = head[0] ? EXTENSIONS.get(head[0])?.operands : OPERANDS[type];
    if (!operands) throw new Refusal(STATUS.unsupported, 'that is not supported');
    const texts = operands.map(() => fields.text());
    if (texts.some((text) => operands[0] !== 'handle' && text.includes('\0')))
      throw new Refusal(STATUS.malformed, 'a path has a NUL');
    return operands[0] === 'handle'
      ? { later: this.onHandle(type, head, texts[0] ?? '', fields.rest()) }
      : this.onPaths(type, head, operands, texts, fields.rest());
  }

  private onHandle(type: number, head: string[], name: string, rest: Buffer): Promise<Message> | Message {
    const handle = this.handles.get(name);
    if (!handle) throw new Refusal(STATUS.failed, 'that is not open');
    const { open, names } = handle;
    if (type === TYPE.close) this.handles.delete(name);
    if (type === TYPE.readdir && names?.length) return folderNames(names.splice(0, NAMES_AT_ONCE));
    if (!open)
      return statusMessage(
        type === TYPE.close ? STATUS.ok : type === TYPE.readdir ? STATUS.end : STATUS.denied,
      );
    const answer = open.server.ask(type, ...head, open.id, rest);
    return names ? answer.then(withoutData) : answer;
  }

  private async onPaths(
    type: number,
    head: string[],
    operands: Operand[],
    texts: string[],
    rest: Buffer,
  ): Promise<Answer> {
    const last = texts.at(-1) ?? '';
    const place = fileAt(last);
    if (!place) return { later: this.onMadeUpFolder(type, this.namesIn(last)) };
    const app = this.appOf(place);
    const folders = foldersOf(app);
    const isTop = segmentsOf(last).length === 1;
    if (isTop && !folders.build) return { later: this.onMadeUpFolder(type, ['data']) };
    const server = await this.serverFor(app, folders);
    const located: string[] = [];
    for (const [index, text] of texts.entries()) {
      if (operands[index] === 'text') located.push(text);
      else {
        const one = fileAt(text);
        if (one?.app !== place.app) throw new Refusal(STATUS.denied, 'both paths must be of one app');
        if (!one.rest && (operands.length > 1 || type === TYPE.rmdir))
          throw new Refusal(STATUS.denied, 'that folder must stay');
        located.push(await server.locate(one, operands[index] === 'link'));
      }
    }
    const keep = (answer: Message): Message =>
      answer.type === TYPE.handle
        ? this.newHandle({
            open: { server, id: new Fields(answer.body).text() },
            names: isTop ? ['data'] : undefined,
          })
        : answer;
    return { later: server.ask(type, ...head, ...located, rest).then(keep) };
  }

  private onMadeUpFolder(type: number, names: string[]): Message {
    if (type === TYPE.stat || type === TYPE.lstat) return message(TYPE.attributes, FOLDER_ATTRIBUTES);
    if (type === TYPE.opendir && this.handles.size < MAX_HANDLES) return this.newHandle({ names });
    throw new Refusal(STATUS.denied, 'files go in APP/data');
  }

  private namesIn(path: string): string[] {
    if (segmentsOf(path).length === 1) return ['apps', 'data'];
    const access = this.access();
    return listApps(this.host).flatMap(({ name }) => (access.allows(name) ? name : []));
  }

  private appOf({ app: name }: AppFile): App {
    if (isAppName(name)) this.admit(name);
    if (!isAppName(name) || !appExists(appNamed(this.host, name)))
      throw new Refusal(STATUS.missing, 'there is no such app');
    return appNamed(this.host, name);
  }

  /** A deploy or a restore leaves what is open as it is, and gives later paths another server. */
  private async serverFor(app: App, folders: Folders): Promise<AppServer> {
    const { createdAt, restoredAt } = readAppState(app);
    const key = JSON.stringify([folders, createdAt, restoredAt]);
    const server = this.servers.get(key) ?? (await AppServer.start(app, folders));
    this.servers.set(key, server);
    return server;
  }

  private newHandle(handle: Handle): Message {
    const name = String(++this.lastHandle);
    this.handles.set(name, handle);
    return message(TYPE.handle, name);
  }
}

function refusal(error: unknown): Message {
  if (error instanceof Refusal) return statusMessage(error.status, error.message);
  return statusMessage(error instanceof Denied ? STATUS.denied : STATUS.failed, explain(error).message);
}
