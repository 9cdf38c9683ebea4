import {
  block,
  type Directive,
  directive,
  hostAndPort,
  override,
  OWN_UPSTREAM,
  when,
} from '../directives.ts';
import {
  currentLink,
  type MountedApp,
  type RoutedApp,
  type Routing,
  SLOT_B_MARKER,
  SLOT_ROOT,
  upstreamName,
} from '../routing.ts';
import { wakeFirst } from './sleep.ts';
import { forwardedHeaders } from './visitor.ts';

/** A request that crashes one process would crash them all. */
const TRIES = 2;

const BODY_SINK = '/.paas-body';

/** Where `mirror` sends its copy of a request. */
export const BODY_SINK_LOCATION = block(
  'location',
  ['=', BODY_SINK],
  [directive('internal'), directive('client_max_body_size', 0), directive('return', 204)],
);

export function upstreams(routed: RoutedApp): Directive[] {
  const { upstream } = routed.routing;
  if (!upstream) return [];
  return (['a', 'b'] as const).map((slot) =>
    block(
      'upstream',
      [upstreamName(routed.app, slot)],
      [
        ...processes(
          upstream[slot].map((port) => hostAndPort(upstream.address, port)),
          upstream.isDoor,
        ),
        directive('keepalive', 64),
        // Below any app's own idle time-out, so nginx closes first, and a drained port is quiet before the next push needs it.
        // Through a relay, one that has been idle for longer could lead to a node that has died since.
        directive('keepalive_timeout', upstream.isDoor ? '10ms' : '200ms'),
      ],
    ),
  );
}

function processes(addresses: string[], isDoor = false): Directive[] {
  const servers = (...flags: string[]): Directive[] =>
    addresses.map((address) => directive('server', address, ...flags));
  // Twice, for a second try. The relay picks a process for each connection, so none lasts long.
  if (isDoor)
    return [...servers('max_fails=0'), ...servers('max_fails=0'), directive('keepalive_requests', 100)];
  // A port that was closed a moment ago may be a healthy new process now.
  if (addresses.length <= TRIES) return servers('max_fails=0');
  return [
    // So that few requests spend both tries on processes that are down. If all seem to be, any is tried.
    ...servers('max_fails=1', 'fail_timeout=2s'),
    ...servers('max_fails=0', 'backup'),
    // nginx does not count a try that fails on a connection which it had kept open.
    directive('keepalive_requests', 1),
  ];
}

export function proxySettings({ limits }: Routing): Directive[] {
  return [
    directive('proxy_http_version', '1.1'),
    // Turned on only where the slot is chosen after the upload: see passAfterBody.
    directive('proxy_request_buffering', 'off'),
    // Server-sent events and other streams must not wait for a buffer to fill.
    directive('proxy_buffering', 'off'),
    directive('proxy_buffer_size', '16k'),
    directive('proxy_buffers', 8, '16k'),
    directive('proxy_next_upstream', 'error'),
    directive('proxy_next_upstream_tries', TRIES),
    ...timeouts(limits.requestSeconds),
  ];
}

export function timeouts(seconds: number): Directive[] {
  return ['proxy_read_timeout', 'proxy_send_timeout'].map((name) => directive(name, `${seconds}s`));
}

/** Picks the slot by the marker, and sets the headers. `own` are the user's directives for this location. */
export function proxyToApp(mounted: MountedApp, own: Directive[]): Directive[] {
  const { routing } = mounted;
  // A location that sets one header inherits none, so those of the server-level include are repeated.
  const setsAddedHeaders = own.some(({ name }) => name === 'add_header');
  const inherited = routing.includes.server.filter(
    ({ name }) => name === 'proxy_set_header' || (name === 'add_header' && setsAddedHeaders),
  );
  const buffers = buffersRequests(routing, own);
  const ours = [
    ...(routing.sleeps ? wakeFirst(mounted) : []),
    ...(buffers ? passAfterBody(mounted) : passToSlot(mounted, own)),
    // Or it would inherit them from a location that it is nested in.
    ...(routing.bufferRequests && !buffers
      ? ['mirror', 'proxy_request_buffering'].map((name) => directive(name, 'off'))
      : []),
    // The marker is behind links, which an enclosing location or the host's own config may forbid.
    directive('disable_symlinks', 'off'),
    ...forwardedHeaders(mounted),
  ];
  return override(override(ours, inherited), buffers ? withLateSlot(mounted, own) : own);
}

/** A location that looks for files needs its own root, and so cannot have the slot's. */
function buffersRequests(routing: Routing, own: Directive[]): boolean {
  const chosen = [...routing.includes.server, ...own].findLast(
    ({ name }) => name === 'proxy_request_buffering',
  );
  const readsFiles = own.some(({ name }) => name === 'try_files' || name === 'alias');
  if (readsFiles || routing.bufferRequests === undefined) return false;
  return chosen ? chosen.args[0] === 'on' : routing.bufferRequests;
}

/**
 * nginx runs `if` before it reads a body, and a slot chosen then may be gone by the end of a slow upload. `mirror` reads
 * the body one phase before proxy_pass, whose variable then follows the `current` link by way of the root.
 */
function passAfterBody(mounted: MountedApp): Directive[] {
  return [
    directive('proxy_request_buffering', 'on'),
    directive('mirror', BODY_SINK),
    directive('root', `${currentLink(mounted.app, mounted.routing)}/${SLOT_ROOT}`),
    ...withLateSlot(mounted, passWithVariable(mounted)),
  ];
}

function withLateSlot({ app, routing }: MountedApp, directives: Directive[]): Directive[] {
  const upstream = routing.sleeps ? 'http://${paas_late_slot}' : `http://paas_${app.name}_\${paas_live_slot}`;
  return directives
    .filter(({ name }) => name !== 'root')
    .map((one) =>
      one.name === 'proxy_pass'
        ? { ...one, args: one.args.map((word) => word.replace(OWN_UPSTREAM, () => upstream)) }
        : one,
    );
}

function passToSlot(mounted: MountedApp, own: Directive[]): Directive[] {
  const { app, routing, path } = mounted;
  if (routing.sleeps) return passWithVariable(mounted);
  const [a, b] = [upstreamName(app, 'a'), upstreamName(app, 'b')];
  const inSlotB = ['-f', `${currentLink(app, routing)}/${SLOT_B_MARKER}`];
  const strips = routing.stripPrefix && path !== '';
  // With a variable, nginx searches all upstreams on every request. Without one, a later `if` would undo the choice.
  if (!strips && !own.some(({ name }) => name === 'if' || name === 'proxy_pass')) {
    return [when(inSlotB, directive('proxy_pass', `http://${b}`)), directive('proxy_pass', `http://${a}`)];
  }
  return [
    directive('set', '$paas_slot', a),
    when(inSlotB, directive('set', '$paas_slot', b)),
    ...passWithVariable(mounted),
  ];
}

function passWithVariable({ routing, path }: MountedApp): Directive[] {
  if (!routing.stripPrefix || path === '') return [directive('proxy_pass', OWN_UPSTREAM)];
  // $request_uri keeps the client's own escaping, which a rewrite or a numbered capture would change.
  const afterPrefix = `^(?:/+[^/?]+){${path.split('/').length - 1}}/?(?<paas_rest>.*)$`;
  return [when(['$request_uri', '~', afterPrefix]), directive('proxy_pass', `${OWN_UPSTREAM}/$paas_rest`)];
}
