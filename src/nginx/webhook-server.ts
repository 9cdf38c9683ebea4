import type { Host } from '../state/host.ts';
import type { Directive } from '../state/includes.ts';
import { MAX_CALL_BYTES } from '../state/webhooks.ts';
import { block, directive } from './directives.ts';
import { challenges } from './render/server.ts';

const ZONE = 'paas_webhooks';

/** `head` says where it listens. nginx reads each body first, so a slow client starts no process. */
export function webhookServer(host: Host, head: Directive[]): Directive[] {
  const receiver = host.webhookPort ? `127.0.0.1:${host.webhookPort}` : `unix:${host.paths.webhookSocket}:`;
  const calls = [
    // By address, so that a stranger cannot use up the forge's share.
    directive('limit_req', `zone=${ZONE}`, 'burst=50', 'nodelay'),
    directive('limit_req_status', 429),
    directive('limit_req_log_level', 'info'),
    directive('client_max_body_size', MAX_CALL_BYTES),
    directive('proxy_request_buffering', 'on'),
    directive('proxy_pass', `http://${receiver}`),
  ];
  return [
    directive('limit_req_zone', '$binary_remote_addr', `zone=${ZONE}:1m`, 'rate=2r/s'),
    block(
      'server',
      [],
      [
        ...head,
        directive('server_tokens', 'off'),
        directive('access_log', 'off'),
        challenges(host),
        block('location', ['/'], calls),
      ],
    ),
  ];
}
