import { existsSync } from 'node:fs';
import {
  type AppCall,
  change,
  type Command,
  JSON_OPTION,
  type LocalCommand,
  print,
  printListing,
  warn,
} from '../../commands/kit/command.ts';
import { RUN_FOLDER } from '../../host/supervisor/systemd/names.ts';
import { PaasError } from '../../lib/errors.ts';
import { formatTime } from '../../lib/text/format.ts';
import { Reporter } from '../../lib/text/reporter.ts';
import { appNamed } from '../../state/app.ts';
import { loadHost } from '../../state/host.ts';
import { hostPaths, SERVER_ROOT } from '../../state/paths.ts';
import { readWebhook, readWebhookSource, type Webhook } from '../../state/webhooks.ts';
import { parseAddress } from './address.ts';

/** Without its password, and nothing if it is no address at all. */
function shownAddress(text: unknown): string {
  try {
    return parseAddress(String(text)).url;
  } catch {
    return '';
  }
}

function requireWebhook({ app }: AppCall): Webhook {
  const webhook = readWebhook(app);
  if (!webhook)
    throw new PaasError(`${app.name} has no webhook`, `To make one: webhook:create ${app.name} --repo URL`);
  return webhook;
}

const asLines = (facts: [string, string | null | undefined][]): string =>
  facts.flatMap(([name, value]) => (value ? `${`${name}:`.padEnd(12)}${value}` : [])).join('\n');

async function create(call: AppCall): Promise<void> {
  const { app, host, options } = call;
  const [{ createWebhook, webhookUrl }, { deployKeyOf }, { renewServerCertificates }] = await Promise.all([
    import('./webhook.ts'),
    import('./fetch.ts'),
    import('../../server/chores/certificates.ts'),
  ]);
  const given = options.repo as string | undefined;
  const report = new Reporter((chunk) => void process.stderr.write(chunk));
  const [webhook, deployKey] = await change(
    call,
    async (held) =>
      [
        await createWebhook(held, given, Boolean(options.previews)),
        given ? await deployKeyOf(app) : null,
      ] as const,
    report,
  );
  for (const [name, failure] of await renewServerCertificates(host, true))
    warn(`${name} has no certificate yet: ${failure}`);
  const { secret, previews } = webhook;
  const [url, repo] = [webhookUrl(host, webhook), shownAddress(given) || null];
  const events = previews ? 'pushes and pull requests' : 'pushes';
  const advice = [
    `Paste the URL and the secret into the forge's webhook settings${repo ? `, for ${events}` : ''}.`,
    repo &&
      !parseAddress(repo).isSsh &&
      "The deploy key is for a private repo, and is used once --repo is that repo's SSH address.",
    url.startsWith('http:') &&
      'The URL is plain HTTP until root turns ACME on, and GitLab would send the secret unencrypted.',
  ];
  printListing(call, { url, secret, deployKey, repo, previews }, () =>
    [
      asLines([
        ['URL', url],
        ['Secret', secret],
        ['Deploy key', deployKey],
      ]),
      '',
      ...advice.filter(Boolean),
    ].join('\n'),
  );
}

async function show(call: AppCall): Promise<void> {
  const { app, host } = call;
  const webhook = requireWebhook(call);
  const [{ webhookUrl }, { readLastCall }, { deployKeyOf }] = await Promise.all([
    import('./webhook.ts'),
    import('./answer-calls.ts'),
    import('./fetch.ts'),
  ]);
  const source = readWebhookSource(app);
  const facts = {
    url: webhookUrl(host, webhook),
    repo: shownAddress(source?.repo) || null,
    previews: webhook.previews,
    key: source?.key ?? null,
    deployKey: existsSync(app.paths.deployKey) ? await deployKeyOf(app) : null,
    lastCall: readLastCall(app) ?? null,
  };
  const { url, repo, previews, key, deployKey, lastCall } = facts;
  printListing(call, facts, () =>
    asLines([
      ['URL', url],
      ['Repo', repo],
      ['Previews', previews ? 'on' : 'off'],
      ['Made by', key],
      ['Deploy key', deployKey],
      ['Last call', lastCall ? `${formatTime(lastCall.time)}, ${lastCall.outcome}` : 'none yet'],
    ]),
  );
}

export const webhookCommands: Command[] = [
  {
    usage: 'deploy:from <app> <url> [ref]',
    summary: 'Fetch a branch, tag or commit from a repo, and deploy it',
    on: 'app',
    mayBeNew: true,
    audit: ({ args: [url, ref = ''] }) => `${shownAddress(url)} ${ref}`.trim(),
    async run(call) {
      const [url = '', ref] = call.args;
      const address = parseAddress(url);
      const { deployFrom } = await import('./deploy-from.ts');
      await change(call, (held) => deployFrom(held, address, ref));
    },
  },
  {
    usage: 'webhook <app>',
    summary: "Show the app's webhook, and what came of its last call",
    options: [JSON_OPTION],
    on: 'app',
    audit: false,
    run: show,
  },
  {
    usage: 'webhook:create <app>',
    summary: 'Deploy at each push to GitHub, GitLab, Gitea or Forgejo',
    options: [
      ['--repo <url>', 'the repo to fetch from; an image app needs none'],
      ['--previews', 'give each pull request from that same repo a preview'],
      JSON_OPTION,
    ],
    on: 'app',
    mayBeNew: true,
    audit: ({ options }) => `${shownAddress(options.repo)}${options.previews ? ' --previews' : ''}`,
    run: create,
  },
  {
    usage: 'webhook:remove <app>',
    summary: 'End the webhook',
    on: 'app',
    async run(call) {
      if (!existsSync(call.app.paths.webhook)) requireWebhook(call);
      const { removeWebhook } = await import('./webhook.ts');
      await change(call, ({ app }) => removeWebhook(app));
      print(`Removed the webhook of ${call.app.name}. Delete it at the forge too.`);
    },
  },
];

export const FORGE_INTERNALS: LocalCommand[] = [
  {
    usage: 'receive-calls',
    summary: '',
    run: async ({ root = SERVER_ROOT }) =>
      (await import('./receiver.ts')).receiveUntilIdle(hostPaths(root, RUN_FOLDER)),
  },
  {
    usage: 'sort-calls',
    summary: '',
    run: async ({ root = SERVER_ROOT }) => (await import('./answer-calls.ts')).startWorkers(loadHost(root)),
  },
  {
    usage: 'answer-calls <app>',
    summary: '',
    run: async ({ root = SERVER_ROOT, args: [name = ''] }) =>
      (await import('./answer-calls.ts')).answerCalls(appNamed(loadHost(root), name)),
  },
];
