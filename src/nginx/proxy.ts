import type { Slot } from '../state/names.ts';
import { block, type Directive, directive, hostAndPort } from './directives.ts';
import { currentLink, type RoutedApp, SLOT_B_MARKER } from './routing.ts';

const upstreamName = ({ app }: RoutedApp, slot: Slot): string => `paas_${app.name}_${slot}`;

export function upstreams(routed: RoutedApp): Directive[] {
  const { upstream } = routed.routing;
  if (!upstream) return [];
  return (['a', 'b'] as const).map((slot) =>
    block(
      'upstream',
      [upstreamName(routed, slot)],
      [
        // A port that was closed a moment ago may be a healthy new process now.
        ...upstream[slot].map((port) =>
          directive('server', hostAndPort(upstream.address, port), 'max_fails=0'),
        ),
        directive('keepalive', 64),
        // Below any app's own idle time-out, so nginx closes first and a drained port goes quiet.
        directive('keepalive_timeout', '1s'),
      ],
    ),
  );
}

export function proxyToApp(routed: RoutedApp): Directive[] {
  const marker = `${currentLink(routed.app, routed.routing)}/${SLOT_B_MARKER}`;
  const headers = {
    Host: '$host$paas_port_suffix',
    Upgrade: '$http_upgrade',
    Connection: '$paas_connection',
    'X-Forwarded-For': '$remote_addr',
    'X-Forwarded-Proto': '$scheme',
  };
  return [
    directive('set', '$paas_slot', upstreamName(routed, 'a')),
    block('if', ['-f', marker], [directive('set', '$paas_slot', upstreamName(routed, 'b'))]),
    directive('proxy_pass', 'http://$paas_slot'),
    directive('proxy_http_version', '1.1'),
    // A buffered upload would have its slot chosen but no connection yet, and so escape the drain.
    directive('proxy_request_buffering', 'off'),
    directive('proxy_next_upstream', 'error'),
    ...Object.entries(headers).map(([name, value]) => directive('proxy_set_header', name, value)),
  ];
}
