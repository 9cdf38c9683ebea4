/* eslint-disable no-control-regex */
import { expect, test } from 'vitest';
import { coloursOnly, safeJson } from '../../src/lib/text/terminal.ts';
import { awkwardText, forAll } from '../support/properties.js';

test.each([
  ['\x1b[1;38;5;9mred\x1b[0m\tand é', '\x1b[1;38;5;9mred\x1b[0m\tand é'],
  ['\x1b[31mleft on', '\x1b[31mleft on\x1b[0m'],
  ['a\x1b[2J\x1b[1;1H\x1b[?1049hb', 'ab'],
  ['a\x1b]52;c;cm0gLXJm\x07b\x1b]8;;http://x\x1b\\c', 'abc'],
  ['real\rforged\b\b\r', 'real forged'],
  ['a\x9b2Jb\x1bc\x1b(0', 'a2Jb'],
])('%j is shown as %j', (text, shown) => {
  expect(coloursOnly(text)).toBe(shown);
});

test('no control code but a colour is left of any text, and JSON keeps them all, escaped', () => {
  forAll(awkwardText(['\x1b', '[', ']', 'm', '\x07', '\r', '\x9b', '\x7f', '\x1b[1']), (text) => {
    expect(coloursOnly(text).replace(/\x1b\[[\d;:]*m|[\t\n]/g, '')).not.toMatch(/\p{Cc}/u);
    expect(safeJson(text)).not.toMatch(/\p{Cc}/u);
    expect(JSON.parse(safeJson(text))).toBe(text);
  });
});
