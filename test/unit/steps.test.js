import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { planSteps } from '../../src/deploy/plan/steps.ts';
import { isInTheWayOf, isWeb } from '../../src/state/instances.ts';
import { forAll } from '../support/properties.js';

const TYPES = ['web', 'worker', 'api', 'db', 'cache', 'postgres'];

/** `web.v2` is the first web process of release 2. Releases take turns in the slots, and only web has a port for each. */
function instance(text, more = {}) {
  const [, type, index = 1, release] = /^(\w+)(?:\.(\d+))?\.v(\d+)$/.exec(text);
  const slot = release % 2 ? 'a' : 'b';
  const port = 20_000 + TYPES.indexOf(type) * 100 + index * 2 + (type === 'web' ? release % 2 : 0);
  return {
    name: text,
    type,
    index: Number(index),
    release: Number(release),
    slot,
    place: 'server',
    port,
    ...more,
  };
}

const all = (text, more) => text.split(' ').map((one) => instance(one, more));

const stepsOf = (situation) =>
  planSteps({ purpose: 'deploy', ...situation }).map((step) =>
    [step.do, step.type, ...(step.instances ?? []).map(({ name }) => name), step.gap && `(${step.gap})`]
      .filter(Boolean)
      .join(' '),
  );

const compose = (beforeWeb, afterWeb = []) => ({
  startOrder: () => ({ beforeWeb, afterWeb }),
  isBackend: (type) => type === 'api',
});

describe('a deploy', () => {
  test('proves the new web processes before it touches a worker, and leaves the old ones to drain', () => {
    expect(stepsOf({ running: all('web.v1 worker.v1'), wanted: all('web.v2 worker.v2') })).toEqual([
      'start web.v2',
      'check-health web.v2',
      'postdeploy',
      'stop worker.v1',
      'start worker.v2',
      'watch web.v2 worker.v2',
    ]);
  });

  test('that scales touches only the difference', () => {
    const [few, many] = [all('web.v1 worker.v1'), all('web.v1 worker.v1 worker.2.v1')];
    expect(stepsOf({ running: few, wanted: many })).toEqual([
      'postdeploy',
      'start worker.2.v1',
      'watch worker.2.v1',
    ]);
    expect(stepsOf({ running: many, wanted: few })).toEqual(['postdeploy', 'stop worker.2.v1']);
  });

  test.each([
    ['pinned-port', { port: 5000 }],
    ['never-twice', { stopsFirst: true }],
  ])('stops the old web process first, and names the gap: %s', (gap, more) => {
    expect(stepsOf({ running: all('web.v1', more), wanted: all('web.v2', more) }).slice(0, 2)).toEqual([
      `stop web.v1 (${gap})`,
      'start web.v2',
    ]);
  });

  test('changes the count of a worker on the cluster without a stop', () => {
    const [running, wanted] = [2, 5].map((replicas) => all('worker.0.v1', { place: 'cluster', replicas }));
    expect(stepsOf({ running, wanted })).toEqual(['postdeploy', 'start worker.0.v1', 'watch worker.0.v1']);
  });
});

describe('a deploy of services', () => {
  test('starts each wave once the one before is usable, with its jobs, and the web service in between', () => {
    const dependencies = compose([['db'], ['migrate']], [['worker']]);
    expect(
      stepsOf({ running: [], wanted: all('web.v1 db.v1 worker.v1'), dependencies, jobs: ['migrate'] }),
    ).toEqual([
      'start db.v1',
      'await-usable db.v1',
      'run-job migrate',
      'start web.v1',
      'check-health web.v1',
      'postdeploy',
      'start worker.v1',
      'await-usable worker.v1',
      'watch web.v1 db.v1 worker.v1',
    ]);
  });

  test('names the gap of a backend, and checks the web service that stays in front of it', () => {
    const steps = planSteps({
      purpose: 'deploy',
      running: all('web.v1 api.v1'),
      wanted: all('web.v1 api.v2'),
      dependencies: compose([['api']]),
    });
    expect(steps[0]).toMatchObject({ do: 'stop', instances: all('api.v1'), gap: 'backend' });
    expect(steps).toContainEqual({ do: 'check-health', instances: all('web.v1'), fresh: [] });
  });

  test('lets a backend on the cluster answer until the switch', () => {
    const [running, wanted] = ['web.0.v1 api.0.v1', 'web.0.v2 api.0.v2'].map((text) =>
      all(text, { place: 'cluster', replicas: 2 }),
    );
    expect(stepsOf({ running, wanted, dependencies: compose([['api']]) }).join()).not.toContain('stop');
  });

  test('stops a renamed service before its successor opens the volume', () => {
    const [running, wanted] = ['db.v1', 'postgres.v2'].map((text) => all(text, { stopsFirst: true }));
    expect(stepsOf({ running, wanted, dependencies: compose([['postgres']]) }).slice(0, 2)).toEqual([
      'stop db.v1',
      'start postgres.v2',
    ]);
  });

  test('onto restored volumes stops everything first', () => {
    const [running, wanted] = [1, 2].map((n) => [
      instance(`web.v${n}`),
      instance(`db.v${n}`, { stopsFirst: true }),
    ]);
    expect(
      stepsOf({ purpose: 'restore', running, wanted, dependencies: compose([['db']]) }).slice(0, 2),
    ).toEqual(['stop web.v1 db.v1 (other-data)', 'start db.v2']);
  });
});

describe('a recovery', () => {
  const recover = (situation) => stepsOf({ purpose: 'recovery', ...situation });

  test('brings back the workers that a killed deploy had stopped, once those of the deploy are gone', () => {
    expect(recover({ running: all('web.v1 web.v2 worker.v2'), wanted: all('web.v1 worker.v1') })).toEqual([
      'stop worker.v2',
      'start web.v1 worker.v1',
    ]);
  });

  test('waits for a web process that had to make way', () => {
    expect(
      recover({ running: all('web.v2', { port: 5000 }), wanted: all('web.v1', { port: 5000 }) }),
    ).toEqual(['stop web.v2', 'start web.v1', 'await-listening web.v1']);
  });

  test('starts services in their order after a boot, and runs no job', () => {
    expect(
      recover({
        running: [],
        wanted: all('web.v1 db.v1'),
        dependencies: compose([['db'], ['migrate']]),
        jobs: ['migrate'],
      }),
    ).toEqual(['start db.v1', 'await-usable db.v1', 'start web.v1 db.v1']);
  });
});

test('whatever runs and is wanted, nothing starts beside what it must not, and no web process stops unannounced', () => {
  const formation = (releases) =>
    fc.record({
      counts: fc.array(fc.nat(2), { minLength: 4, maxLength: 4 }),
      from: fc.array(fc.constantFrom(...releases), { minLength: 4, maxLength: 4 }),
    });
  const traits = fc.record({
    isPinned: fc.boolean(),
    exclusive: fc.subarray(TYPES),
    early: fc.option(fc.shuffledSubarray(['api', 'db', 'worker'])),
  });
  const purposes = fc.constantFrom('deploy', 'restore', 'recovery');
  forAll(
    formation([1]),
    formation([1, 2]),
    traits,
    purposes,
    (before, after, { isPinned, exclusive, early }, purpose) => {
      const [running, wanted] = [before, after].map(({ counts, from }) =>
        counts.flatMap((count, at) => {
          const type = TYPES[at];
          const more = {
            stopsFirst: exclusive.includes(type),
            ...(type === 'web' && isPinned && { port: 5000 }),
          };
          return Array.from({ length: more.port ? Math.min(count, 1) : count }, (_, index) =>
            instance(`${type}.${index + 1}.v${from[at]}`, more),
          );
        }),
      );
      const late = ['api', 'db', 'worker'].filter((type) => !early?.includes(type));
      const dependencies = early
        ? compose(
            early.map((type) => [type]),
            [late],
          )
        : undefined;

      const up = new Map(running.map((one) => [one.name, one]));
      for (const step of planSteps({ purpose, running, wanted, dependencies })) {
        if (step.do === 'stop') {
          for (const { name } of step.instances) expect(up.delete(name)).toBe(true);
          const stopsWeb = step.instances.some(isWeb) && wanted.some(isWeb);
          if (stopsWeb && purpose !== 'recovery') expect(step.gap).toBeDefined();
        }
        for (const next of step.do === 'start' ? step.instances : []) {
          const isRival = (old) =>
            isInTheWayOf(old, next) ||
            (!isWeb(old) && old.type === next.type && old.release !== next.release);
          expect([...up.values()].filter((old) => old.name !== next.name && isRival(old))).toEqual([]);
          up.set(next.name, next);
        }
      }
      for (const { name } of wanted) expect(up.delete(name)).toBe(true);
      expect([...up.values()].filter((left) => !isWeb(left))).toEqual([]);
    },
  );
});
