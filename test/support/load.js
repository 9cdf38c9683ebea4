import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DOMAIN } from './client.js';
import { PROJECT, run } from './shell.js';

// wrk counts 3xx as good, so the script keeps its own count of everything but 200.
const script = (pauseMs, onlyGet) => `
local threads, sent = {}, 0
bad = 0
function setup(thread) table.insert(threads, thread) end
function request()
  sent = sent + 1
  if ${!onlyGet} and sent % 2 == 0 then return wrk.format("POST", nil, nil, "payload") end
  return wrk.format("GET")
end
function delay() return ${pauseMs} end
function response(status) if status ~= 200 then bad = bad + 1 end end
function done(summary)
  local errors, badAnswers = summary.errors, 0
  for _, thread in ipairs(threads) do badAnswers = badAnswers + thread:get("bad") end
  print(string.format('{"requests":%d,"badAnswers":%d,"socketErrors":%d}', summary.requests, badAnswers,
    errors.connect + errors.read + errors.write + errors.timeout))
end`;

let loadCount = 0;

/** GET and POST over keep-alive connections, until the returned function is called. */
export function startLoad(server, app, { connections = 16, pauseMs = 20, path = '/', onlyGet = false } = {}) {
  const file = join(server.folder, `load-${++loadCount}.lua`);
  writeFileSync(file, script(pauseMs, onlyGet));
  const options = [
    '-t1',
    `-c${connections}`,
    '-d900s',
    '--timeout',
    '30s',
    '-s',
    file,
    '-H',
    `Host: ${app}.${DOMAIN}`,
  ];
  const wrk = run(server.onNetwork(['wrk', ...options, `http://127.0.0.1:${server.ports.http}${path}`]));
  return async () => {
    wrk.child.kill('SIGINT');
    return JSON.parse((await wrk).stdout.trim().split('\n').at(-1));
  };
}

/** The pids of nginx's workers, which every reload replaces. */
export function nginxWorkers(server) {
  const pidFile = server.supervisor === 'systemd' ? '/run/nginx.pid' : `${server.root}/run/nginx/nginx.pid`;
  return server.sh(`pgrep -P $(cat '${pidFile}') -f 'worker process *$'`);
}

/** The same, for when some requests may fail: see fixtures/timed-load.cjs. */
export function startTimedLoad(server, app, { clients = 16, pauseMs = 20 } = {}) {
  const load = run(
    server.onNetwork([
      process.execPath,
      join(PROJECT, 'test/fixtures/timed-load.cjs'),
      `${app}.${DOMAIN}`,
      ...[server.ports.http, clients, pauseMs].map(String),
    ]),
    { input: null },
  );
  return async () => {
    load.child.stdin.end();
    return JSON.parse((await load).stdout);
  };
}
