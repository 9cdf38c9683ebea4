/** simple-git would hide these from git, and they are the user's own. */
const STEERS_GIT = /^GIT_/;

/** git's answer, or undefined without git or outside a repo. */
export async function askGit(folder: string, ...args: string[]): Promise<string | undefined> {
  // DEBUG is set for the user's own app, and simple-git looks at it once, when it is loaded.
  const { DEBUG } = process.env;
  delete process.env.DEBUG;
  const { simpleGit } = await import('simple-git');
  if (DEBUG !== undefined) process.env.DEBUG = DEBUG;
  try {
    const git = simpleGit({
      baseDir: folder,
      allowEnvironment: Object.keys(process.env).filter((name) => STEERS_GIT.test(name)),
      unsafe: { allowUnsafeConfigEnvCount: true },
      // Else it stops reading 50 ms after git's exit.
      completion: { onClose: true, onExit: false },
      // By itself it takes a failure that prints nothing for a success.
      errors: (error, { exitCode }) =>
        error ?? (exitCode === 0 ? undefined : new Error(`status ${exitCode}`)),
    });
    return await git.raw(args);
  } catch {
    return undefined;
  }
}
