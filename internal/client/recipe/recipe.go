// Package recipe writes the scripts that connect a sender to Sluice.
//
// A script puts the key and the person's address in one tool's own settings, never
// in the environment, where every program's OpenTelemetry exporter would read them.
// It keeps the tool's other settings, and running it again changes nothing.
// docs/rollout/senders.md gives the same scripts.
package recipe

import (
	"cmp"
	_ "embed"
	"strings"
	"text/template"
)

// Values are what a script is filled in with. The zero Values leave URL, KEY and
// EMAIL for the reader to set.
type Values struct {
	URL string
	// Without a Key, scripts take it from the shell's SLUICE_KEY.
	Key string
	// User is an address or a member's id, which needs no escaping in JSON or a URL.
	User string
}

// Recipe holds the ways to set up one sender.
type Recipe struct {
	ID, Name, Note string
	Forms          []Form
}

// Form is a recipe in one language, as a text to paste.
type Form struct {
	// Language is Shell, PowerShell or JSON.
	Language string
	// Managed is set if it is for an administrator, and covers a whole machine.
	Managed bool
	Text    string
}

// The languages, as Markdown names them.
const (
	Shell      = "sh"
	PowerShell = "powershell"
	JSON       = "json"
)

// ID is unique within a Recipe.
func (f Form) ID() string {
	if f.Managed {
		return "managed-" + f.Language
	}
	return f.Language
}

// Label says where the form is used.
func (f Form) Label() string {
	label := map[string]string{Shell: "macOS and Linux", PowerShell: "Windows PowerShell", JSON: "Any system"}[f.Language]
	if f.Managed {
		return label + ", managed"
	}
	return label
}

// All returns every recipe.
func All(v Values) []Recipe {
	return []Recipe{
		{
			ID:    "agent",
			Name:  "Desktop agent",
			Note:  "Reports time in applications and sites. It reads ActivityWatch, or else an X11 desktop.",
			Forms: []Form{v.script(Shell, "agent"), v.script(PowerShell, "agent")},
		},
		{
			ID:    "claude",
			Name:  "Claude Code",
			Note:  "Run this, and start Claude Code again. On macOS and Linux it needs jq.",
			Forms: v.edits(claudeCode),
		},
		{
			ID:    "codex",
			Name:  "Codex CLI",
			Note:  "Run this, and start Codex again.",
			Forms: v.edits(codex),
		},
		{
			ID:    "gemini",
			Name:  "Gemini CLI",
			Note:  "Run this, and start Gemini CLI again. On macOS and Linux it needs jq.",
			Forms: v.edits(geminiCLI),
		},
		{
			ID:   "copilot-chat",
			Name: "Copilot Chat in VS Code",
			Note: "Run “Preferences: Open User Settings (JSON)”, add these lines inside the braces, and restart VS Code. " +
				"Use the recipe for Copilot CLI instead for a roll-out, or if your environment has " +
				"OTEL_EXPORTER_OTLP_ENDPOINT, where VS Code would send the key.",
			Forms: []Form{v.editorSettings()},
		},
		{
			ID:   "copilot",
			Name: "Copilot CLI",
			Note: "Copilot CLI takes an endpoint only from managed settings, which also cover Copilot Chat. " +
				"On macOS and Linux this needs jq.",
			Forms: v.edits(copilot),
		},
		{
			ID:   "genai",
			Name: "Another program with OpenTelemetry",
			Note: "If the program has its own settings for an endpoint and headers, use those. " +
				"This gives them to one run of it, and to the programs that it starts. Never export them.",
			Forms: []Form{v.script(Shell, "program.sh"), v.script(PowerShell, "program.powershell")},
		},
		{
			ID:    "import",
			Name:  "History from a file",
			Note:  "Takes an ActivityWatch export, CSV, JSON or Parquet. Add --dry-run to check the file first.",
			Forms: []Form{v.script(Shell, "import")},
		},
	}
}

//go:embed scripts.tmpl
var scriptsText string

var scripts = template.Must(template.New("").Parse(scriptsText))

// edit is what the templates are given.
type edit struct {
	Form
	// File and Section are where the settings go.
	File, Section string
	// Settings is the text of the tool's own template.
	Settings string
}

func (e edit) execute(name string) string {
	var text strings.Builder
	if err := scripts.ExecuteTemplate(&text, name, e); err != nil {
		panic(err) // no value can make these templates fail
	}
	return strings.TrimSpace(text.String())
}

func (v Values) script(language, name string) Form {
	return v.enclose(edit{Form: Form{Language: language}}, name)
}

func (v Values) editorSettings() Form {
	text := edit{}.execute("copilot-chat")
	if v != (Values{}) {
		text = strings.NewReplacer("$URL", v.URL, "$KEY", cmp.Or(v.Key, "YOUR-KEY"), "$EMAIL", v.User).Replace(text)
	}
	return Form{Language: JSON, Text: text}
}

// edits returns a script for each of a tool's files.
func (v Values) edits(t tool) (forms []Form) {
	for _, e := range []edit{
		{Form: Form{Language: Shell}, File: t.unix},
		{Form: Form{Language: PowerShell}, File: t.windows},
		{Form: Form{Language: Shell, Managed: true}, File: t.managedUnix},
		{Form: Form{Language: PowerShell, Managed: true}, File: t.managedWindows},
	} {
		if e.File == "" {
			continue
		}
		e.Section = t.section
		e.Settings = e.execute(t.template)
		forms = append(forms, v.enclose(e, t.format+"."+e.Language))
	}
	return forms
}

// enclose gives a script a scope of its own, so that neither its variables nor a
// failure reach the terminal into which it is pasted.
func (v Values) enclose(e edit, name string) Form {
	body := e.execute(name)
	if v != (Values{}) {
		body = v.assignments(e.Form) + "\n" + body
	}
	opening, closing := "(", ")"
	if e.Language == PowerShell {
		opening, closing = "& {", "}"
	}
	e.Text = opening + "\n" + body + "\n" + closing
	return e.Form
}

// assignments returns the lines that set URL, KEY and EMAIL at the top of a script.
func (v Values) assignments(f Form) string {
	if f.Managed {
		v.User = "" // or a whole fleet would report as the administrator who copied it
	}
	prefix, escapedQuote := "", `'\''`
	if f.Language == PowerShell {
		prefix, escapedQuote = "$", "''"
	}
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", escapedQuote) + "'" }
	key := quote(v.Key)
	if v.Key == "" {
		key = `"$SLUICE_KEY"`
	}
	return prefix + "URL=" + quote(v.URL) + "\n" + prefix + "KEY=" + key + "\n" + prefix + "EMAIL=" + quote(v.User)
}
