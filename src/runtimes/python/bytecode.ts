import type { Builder } from '../runtime.ts';

/** Below this many bytes of source, compiling takes less than the start of one more Python. */
const WORTH_CACHING = 100_000;

// Python checks a .pyc of this kind against its source's hash, and corrects the path in it, at each import.
const PLACE_BYTECODE = `
import sys
sys.path[:] = filter(None, sys.path)
import importlib.util as util, marshal, os, py_compile, shutil
store, used = sys.argv[1], set()

def is_whole(path):
    try:
        with open(path, "rb") as file: return bool(marshal.loads(file.read()[16:]))
    except (OSError, EOFError, ValueError): return False

for folder, folders, files in os.walk("."):
    folders[:] = [name for name in folders if name[0] != "." and name != "node_modules"]
    for source in [os.path.join(folder, name) for name in files if name.endswith(".py")]:
        try:
            with open(source, "rb") as file: name = util.source_hash(file.read()).hex()
            stored, target = os.path.join(store, name), util.cache_from_source(source)
            if not is_whole(stored):
                py_compile.compile(source, stored, doraise=True, invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH)
            used.add(name)
            os.makedirs(os.path.dirname(target), exist_ok=True)
            shutil.copyfile(stored, target)
        except (OSError, py_compile.PyCompileError): pass

for name in set(os.listdir(store)) - used: os.remove(os.path.join(store, name))`;

/** Spares the app compiling its own modules as it starts. Only files that changed are compiled here. */
export async function provideBytecode(builder: Builder): Promise<void> {
  const sources = builder.tree.entries((path) => path.endsWith('.py'));
  const { PYTHONDONTWRITEBYTECODE, PYTHONOPTIMIZE } = builder.environment();
  if (PYTHONDONTWRITEBYTECODE || sources.reduce((sum, { size }) => sum + size, 0) < WORTH_CACHING) return;
  // The hash of a source depends on the version of Python.
  const store = builder.cache('bytecode', [PYTHONOPTIMIZE]).folder;
  // If this fails, Python compiles at import as ever.
  await builder.ask(['python', '-S', '-c', PLACE_BYTECODE, store], { PYTHONPATH: '' });
}
