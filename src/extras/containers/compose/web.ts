import { PathIndex } from '../../../host/git/path-index.ts';
import { PaasError } from '../../../lib/errors.ts';
import { listed } from '../../../lib/text/format.ts';
import { didYouMean } from '../../../lib/text/suggest.ts';
import type { Image } from '../../../state/containers.ts';
import { mentionOf } from '../plan/calls.ts';
import { isBackingPort, likeliestExposed, maySpeakHttp } from '../plan/ports.ts';
import type { ComposeInputs } from './files/load.ts';
import { behindHttps, routeOf } from './proxies.ts';
import { type Declared, isOneShot, typeName } from './service.ts';

/** Their pages are for a developer, and often have no password. */
export const TOOL =
  /(^|\/)(adminer|phpmyadmin|pgadmin4?|pgweb|mongo-express|redis-?insight|redis-commander|mailhog|mailpit|maildev|mailcatcher|flower|dozzle|kafka-ui|rabbitmq|minio|elasticsearch|opensearch|meilisearch|clickhouse-server|localstack)(:|@|$)/;
const FRONT_NAME = /(^|[-_])(web|front(end)?|client|ui|nginx|proxy|gateway)$/;

export interface WebChoice {
  web?: Declared;
  /** The port that a proxy's config names for it. */
  port?: number;
  /** A proxy that is left with nothing to do. */
  passedBy?: Declared;
  /** For the push to say. */
  why: string;
}

type Sign = (one: Declared, among: Declared[]) => boolean;

const nameOf = ({ service }: Declared): string => service.name;
const namesOf = (those: Declared[]): string => listed(those.map(nameOf), 20);
const isOwn = ({ recipe }: Declared): boolean => recipe !== undefined;
/** Also the console of a database or a queue. A forge has SSH and mail beside its pages. */
const isTool = ({ reference = '', recipe, ports }: Declared): boolean =>
  TOOL.test(reference) || (!recipe && ports.some(({ target = 0 }) => target > 1025 && isBackingPort(target)));

/** A name alone counts only as a host, since a database and its user are often named after the app. */
function calls({ service }: Declared, other: Declared): boolean {
  const variables = Object.entries(service.environment).filter(
    ([name, value]) => /[:/]/.test(value) || /HOST|SERVER|ADDR/i.test(name),
  );
  const texts = [
    ...variables.map(([, value]) => value),
    ...(service.command ?? []).filter((word) => word.includes(':')),
  ];
  return (
    service !== other.service &&
    service.sidecarOf !== nameOf(other) &&
    (Object.hasOwn(service.dependsOn, nameOf(other)) ||
      texts.some((text) => mentionOf(other.service).test(text)))
  );
}

class Chooser {
  private readonly lasting: Declared[];

  constructor(
    private readonly services: Declared[],
    private readonly inputs: ComposeInputs,
    /** Missing before the images are there. */
    private readonly imageOf?: (one: Declared) => Pick<Image, 'id' | 'exposed'>,
  ) {
    this.lasting = services.filter((one) => !isOneShot(services, one) && !one.service.isOffline);
  }

  /** A sidecar has no address, so its requests go to its owner's. */
  async choose(): Promise<WebChoice> {
    const choice = await this.chooseAny();
    const { web } = choice;
    const owner = this.services.find((one) => nameOf(one) === web?.service.sidecarOf);
    if (!web || !owner) return choice;
    return {
      ...choice,
      web: owner,
      port: choice.port ?? likeliestExposed(this.imageOf?.(web).exposed ?? []),
      why: `${choice.why} They reach it through ${nameOf(owner)}, whose network it shares.`,
    };
  }

  private async chooseAny(): Promise<WebChoice> {
    const { webService, followsDocker } = this.inputs;
    const named = (name: string): Declared | undefined =>
      this.lasting.find((one) => nameOf(one) === typeName(name));
    if (webService) {
      const web = named(webService);
      if (web)
        return {
          web,
          port: followsDocker ? routeOf(web.node)?.port : undefined,
          why: `${nameOf(web)} gets the requests, as PAAS_WEB_SERVICE says.`,
        };
      if (webService === 'none') return { why: 'No service gets requests, as PAAS_WEB_SERVICE says.' };
      throw new PaasError(
        `PAAS_WEB_SERVICE names ${webService}, and no such service runs`,
        `${didYouMean(webService, this.lasting.map(nameOf))}There are ${namesOf(this.lasting)}.`,
      );
    }

    const publishing = this.lasting.filter(({ published }) => published && !isBackingPort(published.target));
    const likely = publishing.filter(({ published }) => maySpeakHttp(published?.target));
    const byName = this.lasting.filter((one) => nameOf(one) === 'web');
    const passed = await this.passProxy(likely);
    if (passed) return passed;
    const groups: [string, () => Declared[]][] = followsDocker
      ? [
          ['is marked for a reverse proxy', () => this.lasting.filter((one) => routeOf(one.node))],
          ['publishes a web port', () => likely.filter((one) => !isTool(one))],
          ['is named web', () => byName],
          ['has a web port, and no other service calls it', () => this.exposing()],
          ['publishes a web port', () => (this.services.some(isOwn) ? [] : likely)],
        ]
      : [
          ['has ports', () => (likely.length > 0 ? likely : publishing)],
          ['is named web', () => byName],
        ];
    for (const [reason, find] of groups) {
      const found = find();
      if (found.length > 0) return this.pick(found, reason);
      if (
        !this.imageOf &&
        reason.startsWith('has a web') &&
        this.lasting.some((one) => this.isUncalled(one) && !isTool(one) && !one.service.port)
      )
        return { why: 'No service names a web port, so the push looks at the EXPOSE of each image.' };
    }
    return {
      why: 'No service has a web port, so none gets requests. PAAS_WEB_SERVICE names one that should.',
    };
  }

  private async passProxy(candidates: Declared[]): Promise<WebChoice | undefined> {
    const index = await PathIndex.of(this.inputs.top);
    for (const proxy of candidates) {
      const all = await behindHttps(proxy, this.lasting, this.inputs, index);
      if (!all) continue;
      const [only] = all;
      if (only && all.length === 1)
        return {
          ...{ web: only.behind, port: only.port, passedBy: proxy },
          why: `${nameOf(only.behind)} gets the requests. ${nameOf(proxy)} is there for HTTPS, which paas does itself, so it is not started, and its other rules have no effect.`,
        };
      throw new PaasError(
        `${nameOf(proxy)} would redirect every request to HTTPS, which paas has already taken off`,
        `Have it serve plain HTTP: in a Caddyfile, the site's address is then :80. Or name ${only ? `one of ${namesOf(all.map(({ behind }) => behind))}` : 'the service for the requests'} in PAAS_WEB_SERVICE.`,
      );
    }
    return undefined;
  }

  /** What another service calls is private, such as a search engine. A worker of the same image does not count. */
  private isUncalled(one: Declared): boolean {
    const isAlike = (other: Declared): boolean =>
      this.imageOf
        ? this.imageOf(other).id === this.imageOf(one).id
        : (other.fullName ?? other.recipe?.context) === (one.fullName ?? one.recipe?.context);
    return !this.lasting.some(
      (other) => calls(other, one) && !isAlike(other) && !other.restart?.startsWith('no'),
    );
  }

  private exposing(): Declared[] {
    const hasWebPort = (one: Declared): boolean =>
      one.service.port
        ? maySpeakHttp(one.service.port)
        : likeliestExposed(this.imageOf?.(one).exposed ?? []) !== undefined &&
          !this.imageOf?.(one).exposed.some(isBackingPort);
    return this.lasting.filter(
      (one) => hasWebPort(one) && !isTool(one) && one.restart !== 'no' && this.isUncalled(one),
    );
  }

  private pick(candidates: Declared[], reason: string): WebChoice {
    const { followsDocker } = this.inputs;
    const needs = ({ service }: Declared, other: Declared): boolean =>
      Object.hasOwn(service.dependsOn, nameOf(other));
    const isBehindOwn: Sign = (one, among) => among.some((other) => isOwn(other) && needs(other, one));
    const isOnPort80: Sign = (one) =>
      one.published?.published === 80 &&
      (isOwn(one) || this.services.some((other) => isOwn(other) && needs(one, other)));
    // A database's admin page has ports too, so the app's own code comes before port 80 alone.
    const signs: Sign[] = followsDocker
      ? [
          (one, among) => isOnPort80(one, among) && !isBehindOwn(one, among),
          (one, among) =>
            FRONT_NAME.test(nameOf(one)) &&
            among.every((other) => other === one || !isOwn(other) || needs(one, other)),
          (one) => /^(front(end)?|client)$/.test(nameOf(one)),
          isOwn,
          (one) => nameOf(one) === 'web',
          (one) => FRONT_NAME.test(nameOf(one)),
          (one) => !isTool(one),
          // The others run the same image with a command of their own, as a worker does.
          (one, among) =>
            !one.service.command &&
            among.every(
              (other) => other.fullName === one.fullName && other.recipe?.file === one.recipe?.file,
            ),
        ]
      : [isOnPort80, isOwn, (one) => nameOf(one) === 'web'];
    const [web] =
      [() => true, ...signs]
        .map((sign: Sign) => candidates.filter((one) => sign(one, candidates)))
        .find((those) => those.length === 1) ?? [];
    if (!web)
      throw new PaasError(
        `${namesOf(candidates)} could each get the requests, and only one service can`,
        'Name it in PAAS_WEB_SERVICE, with config:set or in ENV.',
      );
    const others = candidates.filter((one) => one !== web);
    return {
      web,
      port: followsDocker ? routeOf(web.node)?.port : undefined,
      why: `${nameOf(web)} gets the requests: it ${reason}.${others.length > 0 ? ` ${namesOf(others)} ${others.length > 1 ? 'get' : 'gets'} none. PAAS_WEB_SERVICE changes that.` : ''}`,
    };
  }
}

export const chooseWeb = (...args: ConstructorParameters<typeof Chooser>): Promise<WebChoice> =>
  new Chooser(...args).choose();
