import type { Builder } from '../runtime.ts';
import { provideBytecode } from './bytecode.ts';
import { READ_PYPROJECT } from './installers.ts';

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
  if (tree.has('manage.py') && !builder.settings.DISABLE_COLLECTSTATIC) {
    // Heroku does this for Django and piku does not, so an app that is not set up for it must still deploy.
    const collected = await builder.succeeds(['python', 'manage.py', 'collectstatic', '--noinput']);
    builder.report.info(
      collected ? 'Collected static files' : 'manage.py collectstatic failed, and was passed over',
    );
  }
}
