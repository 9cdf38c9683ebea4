import Mustache from 'mustache';

/** Fills a config template. Values arrive validated and quoted for their target, so nothing is escaped. */
export function render(template: string, view: object, partials: Record<string, string> = {}): string {
  return Mustache.render(template, view, partials, { escape: String });
}
