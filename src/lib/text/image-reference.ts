const HOST = String.raw`(?:[a-zA-Z0-9][a-zA-Z0-9.-]*|\[[\da-f:]+\])(?::\d{1,5})?`;
const PART = '[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*';
const REFERENCE = new RegExp(
  String.raw`^(?:${HOST}/)?${PART}(?:/${PART})*(?::\w[\w.-]{0,127})?(?:@sha256:[\da-f]{64})?$`,
);

export const isImageReference = (text: string): boolean => text.length <= 400 && REFERENCE.test(text);

/** The name under which podman keeps a registry's login. Undefined if the text names no registry. */
export function registryNamed(text: string): string | undefined {
  const host = text
    .replace(/^https?:\/\//, '')
    .replace(/\/(v[12]\/?)?$/, '')
    .toLowerCase();
  if (!new RegExp(`^${HOST}$`).test(host)) return undefined;
  return /^((index|registry-1)\.docker\.io|hub\.docker\.com)$/.test(host) ? 'docker.io' : host;
}

/** With the registry and the tag that Docker would assume. */
export function fullReference(reference: string): string {
  const [first = '', ...rest] = reference.split('/');
  const hasHost = rest.length > 0 && (/[.:A-Z]/.test(first) || first === 'localhost');
  const [host, path] = hasHost ? [registryNamed(first), rest.join('/')] : ['docker.io', reference];
  const name = `${host}/${host === 'docker.io' && !path.includes('/') ? 'library/' : ''}${path}`;
  // A digest says it all, and podman refuses a tag beside one.
  return path.includes('@') ? name.replace(/:[\w.-]+@/, '@') : path.includes(':') ? name : `${name}:latest`;
}
