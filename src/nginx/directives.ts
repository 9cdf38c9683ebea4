export interface Directive {
  name: string;
  args: string[];
  block?: Directive[];
}

export function directive(name: string, ...args: (string | number)[]): Directive {
  return { name, args: args.map(String) };
}

export function block(name: string, args: string[], children: Directive[]): Directive {
  return { name, args, block: children };
}

/** One nginx token. `$` keeps its meaning even in quotes, so schemas keep it out of users' text. */
export function nginxQuote(word: string): string {
  return /^[\w@%+=:,./*^~!$[\]-]+$/.test(word) ? word : `"${word.replace(/["\\]/g, '\\$&')}"`;
}

export function printDirectives(directives: Directive[], indent = ''): string {
  return directives
    .map(({ name, args, block: children }) => {
      const words = args.map(nginxQuote).join(' ');
      const head = name === 'if' ? `if ( ${words} )` : `${nginxQuote(name)} ${words}`.trimEnd();
      if (!children) return `${indent}${head};\n`;
      return `${indent}${head} {\n${printDirectives(children, `${indent}  `)}${indent}}\n`;
    })
    .join('');
}

export function hostAndPort(address: string, port: number): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}
