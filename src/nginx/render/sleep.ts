import type { Host } from '../../state/host.ts';
import { wakerSockets } from '../../state/paths.ts';
import { block, type Directive, directive, when } from '../directives.ts';
import { CHALLENGES } from '../probe.ts';
import { currentLink, DEFAULT_NAME, type RoutedApp, SLOT_B_MARKER, upstreamName } from '../routing.ts';

/** The app's name follows. No rewrite or redirect of an app's acts below the challenges. */
export const WAKE_PATH = `${CHALLENGES}.paas-wake/`;
/** Answers with OPEN_STATUS while nginx has a request for the app that the query names. */
export const OPEN_PATH = '/.paas-open';
export const OPEN_STATUS = 423;
/** The waker's answer: the upstream that the request is to go to. */
export const UPSTREAM_HEADER = 'Paas-Upstream';
/** Also where a request goes whose app does not wake, to be answered with 503. */
export const WAKER_UPSTREAM = 'paas_waker';

export function wakerUpstream({ wakerPort, paths }: Host): Directive {
  // At least two, for a second try: a new waker takes over from one that has died.
  const addresses = wakerPort
    ? [`127.0.0.1:${wakerPort}`, `127.0.0.1:${wakerPort}`]
    : wakerSockets(paths).map((socket) => `unix:${socket}`);
  return block(
    'upstream',
    [WAKER_UPSTREAM],
    addresses.map((address) => directive('server', address, 'max_fails=0')),
  );
}

/** Holds a request until the app runs, and sets $paas_slot. nginx does this after basic auth, and before it reads the body. */
export const wakeFirst = ({ app }: RoutedApp): Directive[] => [
  directive('satisfy', 'all'),
  directive('auth_request', WAKE_PATH + app.name),
  directive('auth_request_set', '$paas_slot', '$paas_woken_slot'),
];

/** The slot is picked last, since a deploy may move it while the app is asleep. */
export function wakeLocation(routed: RoutedApp): Directive {
  const { app, routing } = routed;
  return block(
    'location',
    ['=', WAKE_PATH + app.name],
    [
      directive('internal'),
      directive('client_max_body_size', 0),
      directive('disable_symlinks', 'off'),
      directive('log_subrequest', 'on'),
      directive('access_log', app.paths.visits, 'paas_visit', 'buffer=1k', 'flush=100ms'),
      directive('set', '$paas_slot', WAKER_UPSTREAM),
      when(['!-f', app.paths.awake], directive('break')),
      directive('set', '$paas_slot', upstreamName(app, 'a')),
      when(
        ['-f', `${currentLink(app, routing)}/${SLOT_B_MARKER}`],
        directive('set', '$paas_slot', upstreamName(app, 'b')),
      ),
      directive('return', 204),
      directive('proxy_pass', `http://${WAKER_UPSTREAM}`),
      directive('proxy_pass_request_body', 'off'),
      directive('proxy_pass_request_headers', 'off'),
      directive('proxy_set_header', 'Host', DEFAULT_NAME),
      directive('proxy_set_header', 'Content-Length', ''),
      directive('proxy_cache', 'off'),
      // The waker keeps to the app's own time to start.
      directive('proxy_read_timeout', '1d'),
    ],
  );
}

/** An upload that nginx is still buffering has no connection to the app, but is counted against the app's limit. */
export function openLocation({ nginx, paths }: Host): Directive[] {
  if (!nginx.requestsPerApp) return [];
  return [
    block(
      'location',
      ['=', OPEN_PATH],
      [
        when(['$remote_addr', '!=', '$server_addr'], directive('return', 404)),
        directive('set', '$paas_app', '$args'),
        directive('limit_conn', 'paas_apps', 1),
        directive('limit_conn_status', OPEN_STATUS),
        directive('limit_conn_log_level', 'info'),
        // Unlike return, this comes after the limit.
        directive('root', paths.challenges),
        directive('try_files', '/.paas-none', '=204'),
      ],
    ),
  ];
}
