import { FileError } from '../../lib/errors.ts';
import { didYouMean } from '../../lib/text/suggest.ts';
import { type Directive, DOLLAR, OWN_UPSTREAM } from '../directives.ts';
import { PRIVATE_PATH } from '../routing.ts';

/**
 * Directives that touch no file, no other server and no other app, whatever their arguments. Not among
 * them: autoindex, which follows links, and limit_except, which skips a location's guards and slot choice.
 */
const HARMLESS = `absolute_redirect add_header add_trailer allow
  charset charset_types chunked_transfer_encoding client_body_buffer_size client_body_timeout
  client_max_body_size default_type deny error_page etag expires gzip gzip_comp_level gzip_disable gzip_min_length
  gzip_proxied gzip_static gzip_types gzip_vary if_modified_since internal keepalive_timeout limit_rate
  limit_rate_after location log_not_found port_in_redirect proxy_buffer_size proxy_buffering proxy_buffers
  proxy_busy_buffers_size proxy_cache_bypass proxy_cache_lock proxy_cache_revalidate proxy_cache_use_stale
  proxy_cache_valid proxy_connect_timeout proxy_cookie_domain proxy_cookie_flags proxy_cookie_path proxy_hide_header
  proxy_http_version proxy_ignore_headers proxy_intercept_errors proxy_no_cache proxy_pass_header proxy_read_timeout
  proxy_redirect proxy_request_buffering proxy_send_timeout proxy_set_header return satisfy send_timeout sendfile
  server_tokens sub_filter sub_filter_once sub_filter_types tcp_nodelay tcp_nopush valid_referers`.split(
  /\s+/,
);

/** A variable is shared by every site, so an app must not define one that others rely on. */
const SHARED_VARIABLE = /^(paas|http|sent|upstream|cookie|arg|ssl|proxy)_/i;
const BREAK_PROBLEM = 'is allowed only beside proxy_pass, because it could lead out of the app; use last';

/** Each returns what is wrong, if anything. `parent` is the enclosing block. */
const CHECKED: Record<
  string,
  (args: string[], parent: Directive | undefined, proxied: boolean) => string | false
> = {
  access_log: ([target]) => target !== 'off' && 'can only be off; `logs APP nginx` shows the log',
  auth_basic: ([realm]) => realm !== 'off' && 'can only be off; auth:set protects an app',
  break: (_, __, proxied) => !proxied && BREAK_PROBLEM,
  if: ([test = '']) => /^!?-[fdex]$/.test(test) && 'cannot test files; use try_files',
  index: (names) => names.some((name) => !/^\w[\w.-]*$/.test(name)) && 'takes plain file names',
  proxy_pass: ([target = ''], parent) =>
    (!`${target}/`.startsWith(`${OWN_UPSTREAM}/`) || parent?.name !== 'location') &&
    'can only be http://$APP, directly in a location',
  rewrite: ([, , flag], parent, proxied) =>
    flag === 'break' && Boolean(parent) && !proxied && `with break ${BREAK_PROBLEM}`,
  set: ([name = '', value = '']) =>
    (SHARED_VARIABLE.test(name.slice(1)) && `cannot define ${name}`) ||
    (value.replaceAll(DOLLAR, '').split('$').length > 5 && 'can use at most 4 variables'),
  try_files: (args) =>
    args
      .slice(0, -1)
      .some(
        (file) =>
          !/^(\$uri|\$\{uri\})?[^$]*$/.test(file) || file.includes('..') || PRIVATE_PATH.test(`/${file}`),
      ) && 'takes $uri and plain names inside the app',
  types: () => false,
  // Their paths are checked where they are resolved.
  root: (_, parent) =>
    Boolean(parent) && parent?.name !== 'location' && 'belongs at the top or directly in a location',
  alias: (_, parent) =>
    (parent?.name !== 'location' || /^[~@]/.test(parent.args[0] ?? '')) &&
    'belongs directly in a location with a plain path',
};

export const ALLOWED_DIRECTIVES = [...HARMLESS, ...Object.keys(CHECKED)];

export function refusal({ name, source }: Directive, problem: string, hint = ''): FileError {
  const lift = 'Root can lift these limits for an app with: paas nginx:trust APP';
  return new FileError(
    source?.file ?? 'the nginx include',
    source?.line ?? 1,
    `${name} ${problem}`,
    `${hint}${lift}`,
  );
}

/** Root's nginx will read these, so whatever is not known to be safe is refused. */
export function assertSafe(directives: Directive[], parent?: Directive, inProxy = false): void {
  const proxied =
    directives.some(({ name }) => name === 'proxy_pass') || (inProxy && parent?.name !== 'location');
  for (const one of directives) {
    const problem = problemWith(one, parent, proxied);
    if (problem)
      throw refusal(
        one,
        problem,
        problem === 'is not allowed' ? didYouMean(one.name, ALLOWED_DIRECTIVES) : '',
      );
    if (one.block) assertSafe(one.block, one, proxied);
  }
}

function problemWith(
  { name, args, block }: Directive,
  parent: Directive | undefined,
  proxied: boolean,
): string | false {
  if (parent?.name === 'types') return (!name.includes('/') || Boolean(block)) && 'is not a MIME type';
  const captures = args.flatMap((word) =>
    Array.from(word.matchAll(/\(\?P?[<'](\w+)/g), ([, captured = '']) => captured),
  );
  if (captures.some((captured) => SHARED_VARIABLE.test(captured)))
    return 'captures into a variable that other sites use';
  if (Object.hasOwn(CHECKED, name)) return CHECKED[name]?.(args, parent, proxied) ?? false;
  return !HARMLESS.includes(name) && 'is not allowed';
}
