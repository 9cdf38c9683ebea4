import querystring from 'node:querystring';
import { PaasError } from '../../lib/errors.ts';

export interface RepoAddress {
  /** Without a password, so it can be shown. */
  url: string;
  isSsh: boolean;
  login?: { user: string; password: string };
}

const SCP_FORM = /^(\w[\w.+-]*@)?(\w[\w.-]*|\[[\da-f:]+\]):(?![:-]|\/\/)\S+$/i;
const SCHEMES = ['https:', 'http:', 'ssh:', 'git:'];

/** Without a scheme, or with a slash in it, a login reads as a host and a path. Bitbucket's ~ann@example.com is none. */
function assertNoLoginIn(path: string): void {
  if (!/[^/]@[\w.-]+[/:]|@[\w-]+\.[\w.-]+[/:]/.test(path.replace(/(^|\/)~[^/]*/g, ''))) return;
  throw new PaasError(
    'that address seems to have a login in the wrong place',
    'Write it as https://USER:TOKEN@HOST/…, with %2F for a slash in the token. For a path that has an @, use ssh://HOST/…',
  );
}

/** Never a path: that could be another app's repo. The text is not repeated in the error, since it may hold a token. */
export function parseAddress(text: string): RepoAddress {
  const refusal = new PaasError(
    'that is not the address of a git repo',
    'Give one such as https://github.com/owner/app.git or git@github.com:owner/app.git',
  );
  if (/[\s\p{Cc}]/u.test(text)) throw refusal;
  if (SCP_FORM.test(text) && !/^(file|https?|ssh|git):/i.test(text)) {
    assertNoLoginIn(text.slice(text.indexOf(':') + 1));
    return { url: text, isSsh: true };
  }
  const url = /^[a-z]+:\/\/[^/]/.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !SCHEMES.includes(url.protocol) || !/^[\w[]/.test(url.hostname) || url.username.startsWith('-'))
    throw refusal;
  if (url.search || url.hash) throw refusal;
  const [user = '', password = ''] = [url.username, url.password].map((part) => querystring.unescape(part));
  if (/\p{Cc}/u.test(user + password)) throw refusal;
  url.password = '';
  if (url.protocol === 'ssh:') return { url: url.href, isSsh: true };
  assertNoLoginIn(url.pathname);
  // A token may also stand in the place of the user.
  url.username = '';
  return { url: url.href, isSsh: false, ...((user || password) && { login: { user, password } }) };
}
