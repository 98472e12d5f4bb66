// Package completion completes a kong program's commands and flags in a shell. The
// scripts ask the program itself, so they need no change when it does.
package completion

import (
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// ask is the hidden first argument. The words before the cursor follow it.
const ask = "__complete"

// Where the program offers nothing, the shell offers files.
var scripts = map[string]string{
	"bash": `_PROGRAM() {
	local IFS=$'\n'
	COMPREPLY=($("$1" ` + ask + ` "${COMP_WORDS[@]:1:COMP_CWORD}"))
}
complete -o default -F _PROGRAM PROGRAM
`,
	"zsh": `#compdef PROGRAM
_PROGRAM() {
	local -a found=(${(f)"$($words[1] ` + ask + ` "${(@)words[2,CURRENT]}")"})
	if (($#found)); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _PROGRAM ]]; then _PROGRAM "$@"; else compdef _PROGRAM PROGRAM; fi
`,
	"fish": `function __PROGRAM_complete
	set -l words (commandline -opc)
	set -l word (commandline -ct)
	$words[1] ` + ask + ` $words[2..] "$word" | grep . || __fish_complete_path "$word"
end
complete -c PROGRAM -f -a '(__PROGRAM_complete)'
`,
}

// Command prints a shell's script.
type Command struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"One of ${enum}."`
}

// Run is called by kong.
func (c Command) Run(k *kong.Context) error {
	_, err := fmt.Fprint(k.Stdout, strings.ReplaceAll(scripts[c.Shell], "PROGRAM", k.Model.Name))
	return err
}

// Answer reports whether args come from one of the scripts, and if so prints what fits.
func Answer(k *kong.Kong, args []string) bool {
	if len(args) < 2 || args[0] != ask {
		return false
	}
	last := len(args) - 1
	for _, word := range complete(k.Model.Node, args[1:last], args[last]) {
		fmt.Fprintln(k.Stdout, word)
	}
	return true
}

// complete returns the words that begin with partial and may follow those before it. It
// walks those words down the tree of commands, and notes if the last one awaits a value.
func complete(node *kong.Node, before []string, partial string) (words []string) {
	var valueOf *kong.Flag
	for _, word := range before {
		flags := slices.Concat(node.AllFlags(true)...)
		flag := slices.IndexFunc(flags, func(f *kong.Flag) bool { return "--"+f.Name == word && !f.IsBool() })
		command := slices.IndexFunc(node.Children, func(n *kong.Node) bool { return n.Name == word })
		switch {
		case flag >= 0:
			valueOf = flags[flag]
		case valueOf != nil && word != "=": // bash makes a word of the sign in --flag=value
			valueOf = nil
		case command >= 0:
			node = node.Children[command]
		}
	}
	switch {
	case valueOf != nil:
		words = valueOf.EnumSlice()
	case strings.HasPrefix(partial, "-"):
		for _, f := range slices.Concat(node.AllFlags(true)...) {
			words = append(words, "--"+f.Name)
		}
	case len(node.Positional) > 0:
		words = node.Positional[0].EnumSlice()
	default:
		for _, child := range node.Children {
			words = append(words, child.Name)
		}
	}
	return slices.DeleteFunc(words, func(word string) bool { return word == "" || !strings.HasPrefix(word, partial) })
}
