/** Completion scripts, made from the parser's own table. */

import { print } from "../../../lib/report.ts";
import type { Handler } from "../invocation/options.ts";
import { createProgram, descendants, pathOf, type SHELLS } from "./program.ts";

/** A shell function body that leaves in `$offer` the words that may come next. Fit for bash and zsh. */
function offers(): string {
  const commands = descendants(createProgram());
  const flags = commands.flatMap(({ options }) => options);
  const valued = [
    ...new Set(
      flags.filter(({ required }) => required).flatMap(({ short, long }) => [short, long]),
    ),
  ].filter(Boolean);
  const steps = commands.filter(({ parent }) => parent).map((command) => {
    const names = [command.name(), ...command.aliases()].map((name) =>
      `"${pathOf(command.parent!).join(" ")}/${name}"`
    );
    return `      ${names.join("|")}) place="${pathOf(command).join(" ")}" ;;`;
  });
  const words = commands.map((command) => {
    const next = [
      ...command.commands.flatMap((it) => [it.name(), ...it.aliases()]),
      ...command.registeredArguments.flatMap(({ argChoices }) => argChoices ?? []),
      ...command.options.filter(({ hidden }) => !hidden).map(({ long }) => long),
    ];
    return `    "${pathOf(command).join(" ")}") offer="${next.join(" ")} --help" ;;`;
  });
  const choices = new Set(
    flags.filter(({ argChoices }) => argChoices).map((it) =>
      `    ${it.long}) offer="${it.argChoices!.join(" ")}" ;;`
    ),
  );
  return `  place= last=
  for word in "$@"; do
    case $last in ${valued.join("|")}) last=; continue ;; esac
    last=$word
    case "$place/$word" in
${steps.join("\n")}
      run/--|run/[!-]*) place=none ;;
    esac
  done
  case $place in
${words.join("\n")}
    *) offer= ;;
  esac
  case $last in
${[...choices].join("\n")}
    ${valued.join("|")}) offer= ;;
  esac`;
}

const SCRIPTS: Record<typeof SHELLS[number], (body: string) => string> = {
  bash: (body) =>
    `_sandbox() {
  local place last word offer
  set -- "\${COMP_WORDS[@]:1:COMP_CWORD-1}"
${body}
  COMPREPLY=($(compgen -W "$offer" -- "\${COMP_WORDS[COMP_CWORD]}"))
}
complete -o default -F _sandbox sandbox`,
  zsh: (body) =>
    `#compdef sandbox
_sandbox() {
  local place last word offer
  set -- "\${(@)words[2,CURRENT-1]}"
${body}
  if [[ -n $offer ]]; then compadd -- \${=offer}; else _files; fi
}
if [[ $funcstack[1] == _sandbox ]]; then _sandbox; else compdef _sandbox sandbox; fi`,
  fish: (body) =>
    `function __sandbox_offer
  sh -c '
${body}
  printf "%s\\\\n" $offer' sh (commandline -opc)[2..-1]
end
complete -c sandbox -f -a '(__sandbox_offer)'
complete -c sandbox -F -n 'test -z "$(__sandbox_offer)"'`,
};

export const completions: Handler = (_, [shell]) =>
  print(SCRIPTS[shell as keyof typeof SCRIPTS](offers()));
