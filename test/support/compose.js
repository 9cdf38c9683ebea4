import { completeService, processTypes, restartOf } from '../../src/extras/containers/compose/complete.ts';
import { readProject, unpublishedNotes, withImages } from '../../src/extras/containers/compose/project.ts';
import { treeOf } from './trees.js';

/** The service `web`, whose further keys start on line 4. */
export const withKeys = (keys, top = '') =>
  `services:\n  web:\n    image: nginx\n${keys.replace(/^/gm, '    ')}\n${top}`;

/** An image is named after the ports that it exposes, such as `app-3000-9090`. */
const imageOf = ({ reference = 'built' }) => ({
  id: reference,
  exposed: reference.match(/(?<=-)\d+/g)?.map(Number) ?? [],
  volumes: reference.includes('volume') ? ['/data'] : [],
});

/** Each service by its name, as the file has it. `planned` has them as a release would. */
export async function readCompose(text, files = {}, given = {}) {
  const said = [];
  const say = (line) => said.push(line);
  const inputs = {
    top: treeOf({ 'compose.yaml': text, Dockerfile: 'FROM a', ...files }),
    ...{
      files: ['compose.yaml'],
      folders: [],
      followsDocker: true,
      own: {},
      warn: say,
      note: say,
    },
    provided: { DATA_ROOT: '/data/app', PWD: '.', HOME: '~', COMPOSE_PROJECT_NAME: 'app' },
    ...given,
  };
  const project = await withImages(await readProject(inputs), inputs, imageOf);
  const services = project.services.map((one) => completeService(project, one, imageOf));
  const images = Object.fromEntries(services.map(({ image }, at) => [image, imageOf(project.services[at])]));
  const build = {
    processes: processTypes(project),
    containers: { images, followsDocker: inputs.followsDocker },
  };
  const planned = services.map((service, at) => [
    service.name,
    {
      ...service,
      ...build.processes[at],
      restart: restartOf({ build, services }, service, project.services[at].restart),
    },
  ]);
  const byName = Object.fromEntries(
    project.services.map((one) => [one.service.name, { ...one, ...one.service }]),
  );
  return {
    ...byName,
    profiles: project.profiles,
    order: Object.keys(byName),
    planned: Object.fromEntries(planned),
    release: { build, services, environment: {} },
    traffic: project.web?.service.name,
    why: project.why,
    unpublished: unpublishedNotes(project, 'shop', given.open ?? []),
    said: said.join('\n'),
  };
}
