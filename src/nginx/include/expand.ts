import type { Variables } from '../../state/names.ts';
import type { Directive } from '../directives.ts';

/** Stands for whichever of the app's slots is serving. */
export const OWN_UPSTREAM = 'http://$paas_slot';

const PIKU_UPSTREAM =
  /^(?:http:\/\/)?(?:\$\{?(?:APP|NGINX_SOCKET)\}?|(?:\$\{?BIND_ADDRESS\}?|127\.0\.0\.1|localhost):\$\{?PORT\}?)(?=\/|$)/;

/**
 * Fills in the app's variables, as piku does, and leaves nginx's own alone. Each value stays
 * inside the one word that named it, so no value can become a directive.
 */
export function expandInclude(directives: Directive[], environment: Variables): Directive[] {
  const known = new Map(Object.entries({ ...environment, PWD: '.' }));
  const expand = (word: string): string =>
    word.replace(
      /\$(?:\{(\w+)\}|(\w+))/g,
      (match, braced?: string, bare?: string) => known.get(braced ?? bare ?? '') ?? match,
    );

  return directives.flatMap((one) => {
    // What piku sent to uWSGI goes to an HTTP server here, which needs no such parameters.
    if (
      one.name === 'uwsgi_param' ||
      (one.name === 'include' && /^(uwsgi|proxy)_params$/.test(one.args[0] ?? ''))
    )
      return [];
    const name = one.name.replace(/^uwsgi_/, 'proxy_');
    const args = one.args.map((word) =>
      expand(name === 'proxy_pass' ? word.replace(PIKU_UPSTREAM, () => OWN_UPSTREAM) : word),
    );
    return { ...one, name, args, ...(one.block && { block: expandInclude(one.block, environment) }) };
  });
}
