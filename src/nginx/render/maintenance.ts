import { digest } from '../../lib/text/digest.ts';
import type { Directive } from '../../state/includes.ts';
import { block, directive } from '../directives.ts';
import type { MountedApp } from '../routing.ts';
import { filesAt } from './static-files.ts';

const RETRY_AFTER_SECONDS = 300;

const HEADERS = [
  directive('add_header', 'Retry-After', RETRY_AFTER_SECONDS, 'always'),
  directive('add_header', 'Cache-Control', 'no-store', 'always'),
];

// Unlike a named location, a URL turns any request into a GET, which a file can answer.
const pageUrl = ({ path }: MountedApp): string => `/.paas-maintenance-${digest(path)}`;

/** For the locations that visitors reach. */
export const toMaintenancePage = (mounted: MountedApp): Directive[] => [
  directive('client_max_body_size', 0),
  directive('error_page', 503, pageUrl(mounted)),
  directive('return', 503),
];

/** The page is looked up in the live build for each request, so a deploy can change it. */
export function maintenancePage(mounted: MountedApp, pages: string[]): Directive[] {
  const { path, noLinks } = filesAt(mounted, { base: 'build', folder: '' });
  const plain = `@maintenance-${digest(mounted.path)}`;
  const common = [directive('client_max_body_size', 0), ...HEADERS];
  return [
    block(
      'location',
      ['=', pageUrl(mounted)],
      [
        directive('internal'),
        ...common,
        directive('root', path),
        noLinks,
        block('types', [], []),
        directive('default_type', 'text/html'),
        directive('charset', 'utf-8'),
        directive('try_files', ...pages.map((page) => `/${page}`), plain),
      ],
    ),
    block(
      'location',
      [plain],
      [
        ...common,
        block('types', [], []),
        directive('default_type', 'text/plain'),
        directive('return', 503, 'This app is down for maintenance.\n'),
      ],
    ),
  ];
}
