/**
 * Tells that a folder is as it was, without the strings and the pattern matching that a listing takes.
 * It is no cryptographic hash: an agent that forges one only keeps its own edit from crossing.
 */
export class Fingerprint {
  #a = 0;
  #b = 0;

  #mix(word: number): void {
    const a = Math.imul(this.#a ^ word, 0x9e3779b1);
    const b = Math.imul(this.#b + word | 0, 0x85ebca6b);
    this.#a = a ^ a >>> 15;
    this.#b = b ^ b >>> 13 ^ this.#a;
  }

  #number(value: number): void {
    this.#mix(value | 0);
    this.#mix(value / 2 ** 32 | 0);
  }

  add(name: string, info?: Deno.FileInfo): void {
    for (let at = 0; at < name.length; at++) this.#mix(name.charCodeAt(at));
    this.#mix(info?.mode ?? -1);
    if (!info) return;
    this.#mix(info.nlink ?? 0);
    this.#number(info.ino ?? 0);
    this.#number(info.size);
    this.#number(info.mtime?.getTime() ?? 0);
    this.#number(info.ctime?.getTime() ?? 0);
    this.#number(info.birthtime?.getTime() ?? 0);
  }

  get value(): string {
    return `${this.#a} ${this.#b}`;
  }
}
