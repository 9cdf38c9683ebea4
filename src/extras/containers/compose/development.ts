import { type Table, tableAt, textOf } from '../../../host/git/tool-files.ts';
import type { Tree } from '../../../host/git/tree.ts';
import { isBackingPort } from '../plan/ports.ts';
import { TOOL } from './web.ts';

const CODE_FOLDER = /^(\.|\$\{?PWD\}?)(\/(src|app)?\/?)?(:|$)/;

const listAt = (service: Table, key: string): unknown[] => [service[key] ?? []].flat();

function mayBeTheApp(name: string, service: Table): boolean {
  const { image, build, labels } = service;
  const mountsCode = listAt(service, 'volumes').some((mount) =>
    CODE_FOLDER.test(String(tableAt(mount).source ?? mount)),
  );
  if (build || service.extends || mountsCode) return true;
  const targets = [...listAt(service, 'ports'), ...listAt(service, 'expose')].map((port) =>
    Number(/(\d+)\}?(\/\w+)?$/.exec(String(tableAt(port).target ?? port))?.[1]),
  );
  if (TOOL.test(String(image)) || targets.some((port) => port > 1025 && isBackingPort(port))) return false;
  return (
    targets.length > 0 ||
    /^(web|app|api|bot|worker|server)$/.test(name) ||
    /traefik|caddy/.test(JSON.stringify(labels ?? ''))
  );
}

/** Goes by the YAML alone, since such a file often has what a push would refuse, such as a host path. */
export async function isForDevelopment(tree: Tree, files: string[]): Promise<boolean> {
  const { parse } = await import('yaml');
  for (const file of files) {
    let project: Table;
    try {
      project = tableAt(parse(await textOf(tree, file), { merge: true, logLevel: 'error' }));
    } catch {
      // Its own reader says what is wrong.
      return false;
    }
    const services = Object.entries(tableAt(project, 'services'));
    if (project.include || services.some(([name, service]) => mayBeTheApp(name, tableAt(service))))
      return false;
  }
  return true;
}
