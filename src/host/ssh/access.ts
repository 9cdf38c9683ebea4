import { PaasError } from '../../lib/errors.ts';
import type { App } from '../../state/app.ts';
import type { Host } from '../../state/host.ts';
import { parentOf } from '../../state/names.ts';
import { LOCAL_KEY, readKeys } from './keys.ts';

/** What one key may do. Every decision about that is made here. */
export class Access {
  private constructor(
    readonly key: string,
    /** Null for an admin. */
    private readonly apps: string[] | null,
  ) {}

  /** For whoever is already root or the paas account. */
  static readonly local = new Access(LOCAL_KEY, null);

  /** Read at every command, so that removing a key also ends what an open connection can do. */
  static of(host: Host, name: string): Access {
    const key = readKeys(host).find((candidate) => candidate.name === name);
    if (!key) throw new Denied(`the key ${name} has been removed`);
    return new Access(name, key.apps);
  }

  /** The rights of a key that asked for something earlier. One that is gone has only the app itself. */
  static ofEarlier({ host, name: app }: App, name: string): Access {
    if (name === LOCAL_KEY) return Access.local;
    const key = readKeys(host).find((candidate) => candidate.name === name);
    return new Access(name, key ? key.apps : [parentOf(app) ?? app]);
  }

  /** A forge can do no more than a key for that one app, whoever made its webhook. */
  static ofWebhook({ name: app }: App, maker: string): Access {
    return new Access(`webhook:${maker}`, [app]);
  }

  static stillAllows({ host, name: app }: App, name: string): boolean {
    const key = readKeys(host).find((candidate) => candidate.name === name);
    return name === LOCAL_KEY || (key !== undefined && new Access(name, key.apps).allows(app));
  }

  /** For a session that lasts. */
  reread(host: Host): Access {
    return this === Access.local ? this : Access.of(host, this.key);
  }

  get isAdmin(): boolean {
    return this.apps === null;
  }

  allows(app: string): boolean {
    return this.apps === null || this.apps.includes(parentOf(app) ?? app);
  }

  assertAdmin(verb: string): void {
    if (!this.isAdmin) throw new Denied(`${verb} needs an admin key`);
  }

  /** The same answer whether or not the app exists. */
  assertAllows(app: string): void {
    if (!this.allows(app))
      throw new Denied(`the key ${this.key} has no access to ${app}`, `It is for ${this.apps?.join(', ')}.`);
  }

  /** Serving part of another app's name would take over its requests and its cookies. */
  assertMayShare(name: string, others: string[]): void {
    if (others.every((app) => this.allows(app))) return;
    throw new Denied(
      `${name} belongs to another app, to which the key ${this.key} has no access`,
      'An admin can do this for you.',
    );
  }
}

export class Denied extends PaasError {}
