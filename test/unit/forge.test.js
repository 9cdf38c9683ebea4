import fc from 'fast-check';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { PaasError } from '../../src/lib/errors.ts';
import { parseAddress } from '../../src/extras/forge/address.ts';
import { withoutLogins } from '../../src/state/audit.ts';
import { ForgeCall, readCall } from '../../src/extras/forge/calls.ts';
import { isAuthentic, payloadOf } from '../../src/extras/forge/signature.ts';
import { HEADERS } from '../support/forge.js';
import { awkwardText, forAll } from '../support/properties.js';

const lowerCase = (headers) =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));

function orRefusal(work) {
  try {
    return work();
  } catch (error) {
    expect(error).toBeInstanceOf(PaasError);
    return undefined;
  }
}

test('a signature holds for its own secret and body, and for no other', () =>
  forAll(fc.constantFrom('github', 'gitea', 'forgejo'), awkwardText(), awkwardText(), (forge, body, more) => {
    const holds = (secret, sent) =>
      isAuthentic(secret, lowerCase(HEADERS[forge]('push', 'secret', body)), Buffer.from(sent));
    expect([
      holds('secret', body),
      holds(`secret!${more}`, body),
      holds('secret', `${body} ${more}`),
    ]).toEqual([true, false, false]);
  }));

test('of a form, GitHub signs the body and Gitea its field, and only what is signed is read', () => {
  const json = JSON.stringify({ ref: 'refs/heads/a+b&ü' });
  const form = new URLSearchParams({ payload: json }).toString();
  const holds = (forge, signed, sent) =>
    isAuthentic('secret', lowerCase(HEADERS[forge]('push', 'secret', signed)), Buffer.from(sent));
  expect([
    holds('github', form, form),
    holds('gitea', json, form),
    holds('forgejo', json, form),
    holds('gitea', json, `payload={}&${form}`),
  ]).toEqual([true, true, true, false]);
  expect(readCall({}, Buffer.from(`${form}&payload={}`), false)).toEqual({ kind: 'push', branch: 'a+b&ü' });
});

test('a form is decoded as URLSearchParams does it', () =>
  forAll(fc.array(fc.constantFrom(...'% %2 %41 %c3%BC %zz %25 + & = 7 f payload='.split(' '))), (parts) => {
    const form = `payload=${parts.join('')}`;
    expect(payloadOf(Buffer.from(form)).toString()).toBe(new URLSearchParams(form).get('payload'));
  }));

const FIELDS =
  'ref after action number pull_request head base repo id state object_attributes iid source_branch'.split(
    ' ',
  );

test('any payload is a call that can be stored, a reason to do nothing, or an error in words', () =>
  forAll(
    fc.constantFrom('push', 'pull_request', 'Merge Request Hook', 'star', undefined),
    fc.anything({
      key: fc.constantFrom(...FIELDS),
      values: [fc.integer(), awkwardText().map((text) => `refs/heads/${text}`)],
    }),
    (event, payload) => {
      const reading = orRefusal(() =>
        readCall({ 'x-github-event': event }, Buffer.from(JSON.stringify(payload)), true),
      );
      expect(typeof reading !== 'object' || v.is(ForgeCall, reading)).toBe(true);
    },
  ));

test.each([
  ['git@github.com:ann/shop.git', { url: 'git@github.com:ann/shop.git', isSsh: true }],
  ['ssh://git@[::1]:2222/ann/shop', { url: 'ssh://git@[::1]:2222/ann/shop', isSsh: true }],
  [
    'https://t0ken@example.com/shop',
    { url: 'https://example.com/shop', login: { user: 't0ken', password: '' } },
  ],
  ['nas:/srv/@acme/shop.git', { url: 'nas:/srv/@acme/shop.git', isSsh: true }],
  ['https://example.com/scm/~ann@example.com/shop.git', { isSsh: false }],
  ['git://example.com/shop', { url: 'git://example.com/shop', isSsh: false }],
])('%s is an address', (text, parsed) => expect(parseAddress(text)).toMatchObject(parsed));

test.each([
  'ann:t0ken@example.com/shop.git',
  'ann:t0ken@gitea:shop.git',
  'ann:t0/ken/@example.com/shop.git',
  'https://t0/ken@example.com/shop.git',
  'https://ann:80/t0ken@example.com/shop.git',
])('%s is refused, and not repeated', (text) =>
  expect(() => parseAddress(text)).toThrow(/^that address seems to have a login in the wrong place$/),
);

test.each([
  ['ann:t0ken@example.com/x.git main', '…@example.com/x.git main'],
  ['t0ken@example.com:x.git', '…@example.com:x.git'],
  ['ssh://t0ken@example.com/x', 'ssh://…@example.com/x'],
  ['postgres postgres://app:p@ss@db/shop', 'postgres postgres://…@db/shop'],
  [
    'git@example.com:x.git ssh://git@example.com/x ann@laptop',
    'git@example.com:x.git ssh://git@example.com/x ann@laptop',
  ],
])('the audit log has %s as %s', (typed, kept) => expect(withoutLogins(typed)).toBe(kept));

test('a password comes back whole, and never in the address', () =>
  forAll(awkwardText(), (text) => {
    const password = `pw${text.replace(/[\n\t]/g, '')}`;
    const { url, login } = parseAddress(`https://ann:${encodeURIComponent(password)}@example.com/shop`);
    expect([url, login]).toEqual(['https://example.com/shop', { user: 'ann', password }]);
  }));

test('no address is a path, an option or a helper of git', () =>
  forAll(
    fc.constantFrom('', '/', './', '-', 'file:', 'file://', 'ext::', 'ssh://-', 'a:', 'a@-'),
    awkwardText(['/', '..']),
    (start, rest) => {
      const { url = 'a:b' } = orRefusal(() => parseAddress(start + rest)) ?? {};
      expect(url).toMatch(/^\w[^/]*:/);
      expect(url).not.toMatch(/^(file:|\w+::|ssh:\/\/-|\w+@-)/);
    },
  ));
