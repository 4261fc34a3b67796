// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the strings are source code.
import { TransactionObject } from 'paxos-stm';
import { expect, test } from 'vitest';
import { privateMemberIn } from '../../../../actors/memory/api/private-members.ts';
import { Cluster } from '../cluster.ts';

test.each([
  ['css() { return `border: ${this.width}px solid #fff;`; }', undefined],
  ['css() { return `${this.on ? `a #abc;` : { a: " #b;" }.a} #def;`; }', undefined],
  ['tag(text) { return / #tag;/.test(text); }', undefined],
  ['a = 1; // #note;\n /* #more; */', undefined],
  ['static #count = 0; static async *#all() {} next() { return A.#count++; }', undefined],
  ['note = "__privateAdd(this";', undefined],
  ['#pin;', '#pin'],
  ['#größe = 1;', '#größe'],
  ['quote = /["\'`]/; #pin = 1; other = "\'";', '#pin'],
  ['url = `http://${host}`; #pin = 1;', '#pin'],
  ['static #count; get #pin() {}', '#pin'],
  ['constructor() { __privateAdd(this, _pin, 1); }', '#private members'],
])('class A { %s } has %s', (body, member) => {
  expect(privateMemberIn(`class A { ${body} }`)).toBe(member);
});

test('a class with a colour in a template is shared', async () => {
  @TransactionObject
  class Badge {
    width = 2;
    css() {
      return `outline: ${this.width}px dotted #abc;`;
    }
  }
  const [, there] = await new Cluster(2).share(new Badge());
  expect(there.css()).toBe('outline: 2px dotted #abc;');
});
