import { coloursOnly } from '../../lib/text/terminal.ts';
import type { Builder } from '../runtime.ts';
import { provideBytecode } from './bytecode.ts';
import { READ_PYPROJECT } from './installers.ts';

const MAX_REASON = 1000;

const WRITE_SCRIPTS = `${READ_PYPROJECT}
import os
scripts = {**pyproject.get("tool", {}).get("poetry", {}).get("scripts", {}), **pyproject.get("project", {}).get("scripts", {})}
os.makedirs(".paas/bin", exist_ok=True)
for name, target in scripts.items():
    if not isinstance(target, str): continue
    path = os.path.join(".paas/bin", name)
    with open(path, "w") as file:
        file.write(f"#!/usr/bin/env python\\nimport pkgutil, sys\\nsys.exit(pkgutil.resolve_name({target!r})())\\n")
    os.chmod(path, 0o755)`;

/** Makes the app's own code usable without installing it, which would tie the shared venv to one build. */
export async function provideProject(builder: Builder): Promise<void> {
  const { tree, folder } = builder;
  if (tree.has('pyproject.toml')) builder.provide({ PYTHONPATH: `${folder}:${folder}/src` });
  if (/^\[(project|tool\.poetry)\.scripts\]|^scripts\s*=/m.test((await tree.text('pyproject.toml')) ?? '')) {
    await builder.run(['python', '-c', WRITE_SCRIPTS], {}, 'write the scripts of pyproject.toml');
    builder.prependPath(`${folder}/.paas/bin`);
  }
  await provideBytecode(builder);
}

export const COLLECT_STATIC = ['python', 'manage.py', 'collectstatic', '--noinput'];

/** Heroku does this for Django and piku does not, so an app that is not set up for it must still deploy. */
export async function collectStatic(builder: Builder): Promise<void> {
  const { ok, output } = await builder.tryRun(COLLECT_STATIC);
  if (ok) return builder.report.info('Collected static files');
  // A traceback's frames are indented, and the error follows the last one.
  const reason = output.replace(/^[^]*\n {2}.*\n(?=\S)/, '').slice(0, MAX_REASON);
  builder.report.warn(
    `manage.py collectstatic failed, and was passed over: ${coloursOnly(reason) || 'it gave no reason'}\nIf the app has no static files, set DISABLE_COLLECTSTATIC=1`,
  );
}
