/** A tool's result as the text that the model gets. */

import { encode } from "../../lib/bytes.ts";
import type { CallToolResult, ContentBlock } from "@modelcontextprotocol/server";

function blockText(block: ContentBlock): string {
  if (block.type === "text") return block.text;
  if (block.type === "resource_link") return `[a link to ${block.uri}]`;
  if (block.type !== "resource") return `[${block.mimeType}, which cannot be shown]`;
  return "text" in block.resource ? block.resource.text : `[the binary file ${block.resource.uri}]`;
}

export function resultText({ content, structuredContent, isError }: CallToolResult): string {
  const text = !content.length && structuredContent !== undefined
    ? JSON.stringify(structuredContent)
    : content.map(blockText).join("\n");
  return isError ? `Error: ${text}` : text;
}

/** At most `cap` bytes, the marker included, and cut between characters. */
export function truncate(text: string, cap: number, signature: string): string {
  const bytes = encode(text);
  if (bytes.length <= cap) return text;
  const marker = `\n[${signature}: tool result truncated] (${bytes.length} bytes, cap ${cap})`;
  let end = cap - marker.length;
  while (bytes[end]! >> 6 === 0b10) end--;
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes.subarray(0, end)) + marker;
}
