/** For a word that may be an address with a password or a token in it. */
export const withoutLogin = (word: string): string =>
  word.includes(':') ? word.replace(/^([a-z+]+:\/\/)?(?!(?:ssh:\/\/)?git@[^@]*$).*@/s, '$1…@') : word;
