// Writes S3's documents from plain data. Every value is escaped here, so a user's text cannot become markup.

/**
 * An object's fields are elements. A list repeats its element, and undefined leaves it out. A field's name may go on
 * with attributes after a space. The field `''` has no element of its own, for lists of mixed elements.
 */
export type XmlContent =
  string | number | boolean | undefined | XmlContent[] | { [name: string]: XmlContent };

const DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';
const NAMESPACE = 'http://s3.amazonaws.com/doc/2006-03-01/';
const ENTITIES: Partial<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
/** A parser would turn a bare carriage return into a line feed. */
const ESCAPED = /[&<>"\p{Cc}\ufffe\uffff]/gu;

export function xmlDocument(root: string, content: XmlContent): string {
  // AWS gives its errors no namespace, and some clients depend on that.
  return DECLARATION + element(root === 'Error' ? root : `${root} xmlns="${NAMESPACE}"`, content);
}

function element(tag: string, content: XmlContent): string {
  if (content === undefined) return '';
  let inner = '';
  if (Array.isArray(content)) {
    for (const item of content) inner += element(tag, item);
    return inner;
  }
  if (typeof content === 'object') for (const name in content) inner += element(name, content[name]);
  else inner = String(content).replace(ESCAPED, escape);
  if (tag === '') return inner;
  const space = tag.indexOf(' ');
  return `<${tag}>${inner}</${space < 0 ? tag : tag.slice(0, space)}>`;
}

/** As at AWS, a character that XML 1.0 forbids becomes a reference too. Clients avoid those with encoding-type=url. */
function escape(character: string): string {
  return ENTITIES[character] ?? `&#x${character.charCodeAt(0).toString(16)};`;
}
