import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Host } from '../state/host.ts';
import { block, type Directive, directive } from './directives.ts';

const HOST_TABLES = ['/etc/nginx/mime.types', '/usr/local/nginx/conf/mime.types'];

/** What nginx's own table lacks, in one version or another. */
const NEWER_TYPES: Record<string, string> = {
  'text/javascript': 'mjs cjs',
  'application/json': 'map',
  'application/manifest+json': 'webmanifest',
  'application/ld+json': 'jsonld',
  'application/geo+json': 'geojson',
  'application/wasm': 'wasm',
  'application/yaml': 'yaml yml',
  'application/toml': 'toml',
  'application/xslt+xml': 'xsl xslt',
  'application/epub+zip': 'epub',
  'application/gzip': 'gz',
  'application/dash+xml': 'mpd',
  'text/markdown': 'md',
  'text/csv': 'csv',
  'text/calendar': 'ics',
  'text/vcard': 'vcf',
  'text/vtt': 'vtt',
  'image/apng': 'apng',
  'image/avif': 'avif',
  'image/heic': 'heic',
  'image/jxl': 'jxl',
  'font/ttf': 'ttf',
  'font/otf': 'otf',
  'audio/aac': 'aac',
  'audio/flac': 'flac',
  'audio/ogg': 'oga opus',
  'audio/wav': 'wav',
  'audio/webm': 'weba',
  'video/ogg': 'ogv',
  'video/iso.segment': 'm4s',
  'model/gltf+json': 'gltf',
  'model/gltf-binary': 'glb',
};

export const hostTypesFile = (): string | undefined => HOST_TABLES.find((path) => existsSync(path));

/** Holds `allTypes()`, so that a thousand sites do not each repeat it. */
export const typesFile = (host: Host): string => join(host.paths.nginx, 'mime.types');

function hostTypes(): Directive[] {
  const file = hostTypesFile();
  const text = file ? readFileSync(file, 'utf8').replace(/#.*/g, '') : '';
  return Array.from(text.matchAll(/([\w.+-]+\/[\w.+-]+)\s([^;{}]+);/g), ([, type = '', extensions = '']) =>
    directive(type, ...extensions.trim().split(/\s+/)),
  );
}

/** Ours, overridden by the server's, then by `added`. nginx warns of an extension that is named twice. */
export function allTypes(added: Directive[] = []): Directive {
  const ours = Object.entries(NEWER_TYPES).map(([type, extensions]) =>
    directive(type, ...extensions.split(' ')),
  );
  const byExtension = new Map(
    [...ours, ...hostTypes(), ...added].flatMap((one) =>
      one.args.map((extension) => [extension.toLowerCase(), { ...one, args: [extension] }]),
    ),
  );
  return block('types', [], [...byExtension.values()]);
}

/** In nginx a `types` block replaces all others; here it adds to them. An empty one still means "no types". */
export function withAddedTypes(directives: Directive[], above: Directive[] = []): Directive[] {
  const blocks = directives.filter((one) => one.name === 'types' && one.block?.length);
  const isReset = directives.some((one) => one.name === 'types' && one.block?.length === 0);
  // A trusted app's `include` of a table is its own affair.
  if (isReset || blocks.some((one) => one.block?.some(({ name }) => name === 'include'))) return directives;
  const added = [...above, ...blocks.flatMap((one) => one.block ?? [])];
  return directives.flatMap((one) => {
    if (blocks.includes(one)) return one === blocks[0] ? { ...allTypes(added), source: one.source } : [];
    return one.block ? { ...one, block: withAddedTypes(one.block, added) } : one;
  });
}
