import { readFileSync } from 'node:fs';
import { ask } from '../host/spool/ask.ts';
import type { Access } from '../host/ssh/access.ts';
import { type CertificateRow, certificateRows } from '../host/tls/status.ts';
import { caCertificateFile, covers, readBundle, sourceInUse } from '../host/tls/store.ts';
import { PaasError } from '../lib/errors.ts';
import { formatTime, table } from '../lib/text/format.ts';
import { decodeUserFile } from '../lib/text/user-file.ts';
import { hostNames, readRouted } from '../nginx/installed.ts';
import type { RoutedApp } from '../nginx/routing.ts';
import type { App } from '../state/app.ts';
import { type Command, JSON_OPTION, print, printListing, readStdin, warn } from './kit/command.ts';

function requireRouted(app: App): RoutedApp {
  const routed = readRouted(app);
  if (!routed) throw new PaasError(`${app.name} is not served at any name`, 'Deploy it first.');
  return routed;
}

async function assertMayServe(app: App, access: Access, names: string[]): Promise<void> {
  const claims = names.map((name): [Access, string] => [access, name]);
  (await import('../deploy/rollout/traffic/claims.ts')).assertMayServe(app, claims);
}

function asTable(rows: CertificateRow[]): string {
  const cells = rows.map((row) => [
    row.app,
    row.name,
    row.source,
    row.issuer ?? '-',
    row.expiresAt ? formatTime(row.expiresAt) : '-',
  ]);
  const failures = rows.flatMap(({ name, error, retryAt }) =>
    retryAt ? `${name}: ${error} (next try ${formatTime(retryAt)})` : [],
  );
  return [table(['APP', 'NAME', 'SOURCE', 'ISSUER', 'EXPIRES'], cells), ...failures].join('\n');
}

export const certificateCommands: Command[] = [
  {
    usage: 'certs [app]',
    summary: 'List certificates with issuer and expiry',
    options: [JSON_OPTION],
    on: 'apps',
    audit: false,
    run(call) {
      const rows = call.apps.flatMap((app) => readRouted(app) ?? []).flatMap(certificateRows);
      printListing(call, rows, () => asTable(rows));
    },
  },
  {
    usage: 'certs:ca',
    summary: "Print the certificate of the server's own CA",
    on: 'nothing',
    audit: false,
    run: ({ host }) => print(readFileSync(caCertificateFile(host), 'utf8').trimEnd()),
  },
  {
    usage: 'certs:add <app>',
    summary: 'Use your own certificate and key, as PEM on stdin',
    on: 'app',
    async run({ app, access }) {
      const all = hostNames([requireRouted(app)]);
      const { pem, leaf } = readBundle(decodeUserFile('stdin', await readStdin('the certificate'), () => {}));
      const names = all.filter((name) => covers(leaf, name));
      if (names.length === 0) {
        throw new PaasError(
          `the certificate is for ${leaf.subjectAltName ?? leaf.subject}, not for ${all.join(' or ')}`,
          'Add its name with domains:add first.',
        );
      }
      await assertMayServe(app, access, names);
      await ask(app, { do: 'certificate', source: 'custom', names, pem });
      for (const name of all.filter((one) => !names.includes(one)))
        warn(`it does not cover ${name}, which keeps the certificate it has.`);
      print(`Installed for ${names.join(', ')}. It expires on ${leaf.validTo}, and paas cannot renew it.`);
    },
  },
  {
    usage: 'certs:remove <app>',
    summary: 'Go back to automatic certificates',
    on: 'app',
    async run({ app, access }) {
      const names = hostNames([requireRouted(app)]).filter(
        (name) => sourceInUse(app.host, name) === 'custom',
      );
      if (names.length === 0) throw new PaasError(`${app.name} has no certificate of its own`);
      await assertMayServe(app, access, names);
      await ask(app, { do: 'certificate', source: 'custom', names, pem: null });
      print(`Removed it from ${names.join(', ')}.`);
    },
  },
  {
    usage: 'certs:renew <app>',
    summary: 'Ask the CA now for whatever is missing or due',
    on: 'app',
    async run({ app }) {
      const { renewCertificates } = await import('../server/chores/certificates.ts');
      const failures = await renewCertificates(requireRouted(app), true);
      print(asTable(certificateRows(requireRouted(app))));
      if (!app.host.acme) warn('ACME is off. Root turns it on with: paas setup --acme-email ADDRESS');
      if (failures.size > 0)
        throw new PaasError(`there is no new certificate for ${[...failures.keys()].join(', ')}`);
    },
  },
];
