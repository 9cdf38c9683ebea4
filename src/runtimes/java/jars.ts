import { shellQuote } from '../../lib/text/shell.ts';
import type { Builder, Guess } from '../runtime.ts';
import script from './jars.sh?raw';

/** A jar with its dependencies, beside the one without. */
const WHOLE = /-(standalone|all|fat|shaded|runner|with-dependencies)\.jar$|\/quarkus-run\.jar$/;
const PORT_OPTIONS = '-Dserver.port=$PORT -Dquarkus.http.port=$PORT -Dmicronaut.server.port=$PORT';

async function builtPrograms(builder: Builder): Promise<Guess[]> {
  const jar = builder.findTool('jar') ?? 'jar';
  const jars = (await builder.script('looking for jars', script, 'runnable_jars', jar))
    .split('\n')
    .filter(Boolean);
  const whole = jars.filter((path) => WHOLE.test(path));
  const starters = (await builder.script('looking for programs', script, 'installed_programs'))
    .split('\n')
    .filter(Boolean);
  if (whole.length === 0 && starters.length > 0)
    return starters.map((path) => ({
      command: `JAVA_OPTS="${PORT_OPTIONS} $JAVA_OPTS" exec ${shellQuote(path)}`,
      line: `web: ${shellQuote(path)}`,
      why: 'it is the only program that the build made',
    }));
  return (whole.length > 0 ? whole : jars).map((path) => ({
    command: `exec java ${PORT_OPTIONS} $JAVA_OPTS -jar ${shellQuote(path)}`,
    line: `web: java -jar ${shellQuote(path)}`,
    why: 'it is the only jar that can be run',
  }));
}

export const ONLY_JAR: Guess = {
  why: 'the only jar or program that the build makes',
  afterBuild: builtPrograms,
};
