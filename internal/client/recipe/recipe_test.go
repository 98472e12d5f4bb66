package recipe

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"sluice/internal/testbed"
)

var ada = Values{URL: "https://sluice.example.com", Key: "slk_first", User: "ada@example.com"}

// shells are the commands that run a script, by its language.
var shells = map[string][]string{
	Shell:      {"sh", "-c"},
	PowerShell: {"pwsh", "-NoProfile", "-NonInteractive", "-Command"},
}

func textOf(t *testing.T, v Values, recipeID, formID string) string {
	t.Helper()
	for _, r := range All(v) {
		for _, f := range r.Forms {
			if r.ID == recipeID && f.ID() == formID {
				return f.Text
			}
		}
	}
	t.Fatalf("%s has no form %s", recipeID, formID)
	return ""
}

// paste runs a script in a home, which also stands for Windows's own folders.
func paste(t *testing.T, language, home, script string) (string, error) {
	t.Helper()
	if language == PowerShell && testing.Short() {
		t.Skip("PowerShell is slow to start")
	}
	shell := shells[language]
	for _, program := range []string{shell[0], "jq"} {
		_, err := exec.LookPath(program)
		testbed.Needs(t, program, err)
	}
	cmd := exec.CommandContext(t.Context(), shell[0], append(shell[1:], script)...)
	cmd.Env = []string{
		"PATH=" + home + ":" + os.Getenv("PATH"), "HOME=" + home, "ProgramW6432=" + home, "ProgramData=" + home,
		"POWERSHELL_TELEMETRY_OPTOUT=1", "POWERSHELL_UPDATECHECK=Off",
	}
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func mustPaste(t *testing.T, language, home, script string) string {
	t.Helper()
	out, err := paste(t, language, home, script)
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return out
}

// homeWith returns a home whose settings are a link, as a folder of dotfiles makes.
func homeWith(t *testing.T, name, settings string) (home, file string) {
	t.Helper()
	home = filepath.Join(t.TempDir(), "Ada's home")
	file = filepath.Join(home, "dotfile")
	testbed.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(home, name)), 0o755))
	testbed.Must(t, os.WriteFile(file, []byte(settings), 0o644))
	testbed.Must(t, os.Symlink(file, filepath.Join(home, name)))
	return home, file
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	testbed.Must(t, err)
	return string(text)
}

// same compares JSON by its meaning, and other text as it is.
func same(a, b string) bool {
	var x, y any
	if json.Unmarshal([]byte(a), &x) != nil || json.Unmarshal([]byte(b), &y) != nil {
		return a == b
	}
	return reflect.DeepEqual(x, y)
}

const adaInCodex = `[otel.exporter.otlp-http]
endpoint = "https://sluice.example.com/v1/logs"
protocol = "binary"
headers = { Authorization = "Bearer slk_first", Sluice-User = "ada@example.com" }
`

const otherExporters = `developer_instructions = """
exporter = "none"
"""
[mcp_servers.a.env]
exporter = "none"
`

func TestARecipeKeepsOtherSettingsAndCanBeRunAgain(t *testing.T) {
	for _, c := range []struct{ name, id, file, before, after string }{
		{"claude", "claude", ".claude/settings.json",
			`{"permissions": {"allow": ["Read(/Zoë/$x)"], "deny": []}, "hooks": {"Stop": [{"hooks": [{"command": "a \"b\" && c"}]}]}, "env": {"A": "1"}}`,
			`{"permissions": {"allow": ["Read(/Zoë/$x)"], "deny": []}, "hooks": {"Stop": [{"hooks": [{"command": "a \"b\" && c"}]}]}, "env": {"A": "1",
			  "CLAUDE_CODE_ENABLE_TELEMETRY": "1", "OTEL_LOGS_EXPORTER": "otlp", "OTEL_EXPORTER_OTLP_LOGS_PROTOCOL": "http/protobuf",
			  "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT": "https://sluice.example.com/v1/logs",
			  "OTEL_EXPORTER_OTLP_LOGS_HEADERS": "Authorization=Bearer slk_first,Sluice-User=ada@example.com"}}`},
		{"gemini with another collector's secret", "gemini", ".gemini/settings.json",
			`{"ui": {"theme": "Dark"}, "telemetry": {"traces": false, "otlpHeaders": {"X-Secret": "theirs"}}}`,
			`{"ui": {"theme": "Dark"}, "telemetry": {"traces": false, "otlpHeaders": {}, "enabled": true, "target": "local", "logPrompts": false,
			  "otlpProtocol": "http", "otlpEndpoint": "https://ada@example.com:slk_first@sluice.example.com"}}`},
		{"codex with an earlier exporter", "codex", ".codex/config.toml",
			"model = \"$m `x` \\\\\"\n[otel]\nexporter = \"none\"\nmetrics_exporter = \"none\"\n" +
				"[otel.exporter.otlp-http]\nendpoint = \"old\"\n[otel.exporter.otlp-http.headers]\nAuthorization = \"old\"\n\n# Zoë's\n[tui]\nanimations = false",
			"model = \"$m `x` \\\\\"\n[otel]\nmetrics_exporter = \"none\"\n\n# Zoë's\n[tui]\nanimations = false\n\n" + adaInCodex},
		{"codex with headers spelled otherwise", "codex", ".codex/config.toml",
			"a = 1\n[ otel.exporter.otlp-grpc ]\nb = 1\n[tui]\n[otel.\"exporter\".otlp-http] # old\nc = 1\n[x]\n[\t'otel' . exporter.otlp-http.headers ]\nd = 1\n",
			"a = 1\n[tui]\n[x]\n\n" + adaInCodex},
		{"codex with a quoted key", "codex", ".codex/config.toml", "[otel]\n\"exporter\" = \"none\"\n", "[otel]\n\n" + adaInCodex},
		{"codex with a tab", "codex", ".codex/config.toml", "[ otel ] # mine\nexporter\t= 'none' # off\n", "[ otel ] # mine\n\n" + adaInCodex},
		{"codex with a byte-order mark", "codex", ".codex/config.toml", "\uFEFF[otel.exporter.otlp-http]\na = 1\n[tui]\n", "[tui]\n\n" + adaInCodex},
		{"codex with exporters that are not otel's", "codex", ".codex/config.toml", otherExporters, otherExporters + "\n" + adaInCodex},
		{"gemini with a byte-order mark", "gemini", ".gemini/settings.json", "\uFEFF" + `{"a": 1}`,
			`{"a": 1, "telemetry": {"otlpHeaders": {}, "enabled": true, "target": "local", "logPrompts": false,
			  "otlpProtocol": "http", "otlpEndpoint": "https://ada@example.com:slk_first@sluice.example.com"}}`},
	} {
		for language := range shells {
			t.Run(c.name+"/"+language, func(t *testing.T) {
				t.Parallel()
				home, file := homeWith(t, c.file, c.before)
				earlier := Values{URL: "http://old.example.com", Key: "slk_revoked", User: "old@example.com"}
				script := textOf(t, ada, c.id, language)
				mustPaste(t, language, home, textOf(t, earlier, c.id, language)+"\n"+script+"\n"+script)
				if got := read(t, file); !same(got, c.after) {
					t.Errorf("got\n%s\nwant\n%s", got, c.after)
				}
				if got := read(t, home, c.file+".before-sluice"); got != c.before {
					t.Errorf("got the copy %s, want the original", got)
				}
				info, err := os.Stat(file)
				testbed.Must(t, err)
				if language == Shell && info.Mode() != 0o600 {
					t.Errorf("got the mode %s, want it private", info.Mode())
				}
			})
		}
	}
}

func TestARecipeThatCannotBeAppliedChangesNothing(t *testing.T) {
	for _, c := range []struct{ name, id, file, before, key, says string }{
		{"a comment", "gemini", ".gemini/settings.json", `{"a": 1} // mine`, ada.Key, "Nothing was changed"},
		{"broken JSON", "claude", ".claude/settings.json", `{"a": `, ada.Key, "JSON"},
		{"an inline exporter", "codex", ".codex/config.toml", "[otel]\nexporter = { otlp-grpc = {\n  endpoint = \"x\"\n}}\n", ada.Key, "Nothing was changed"},
		{"a quoted inline exporter", "codex", ".codex/config.toml", "\"otel\" . exporter\t= \"none\"\n", ada.Key, "Nothing was changed"},
		{"a header in a string", "codex", ".codex/config.toml", "a = \"\"\"\n[otel.exporter.otlp-http]\n\"\"\"\nb = 1\n", ada.Key, "Nothing was changed"},
		{"a header in a literal string", "codex", ".codex/config.toml", "a = '''\n[otel]\nexporter = \"none\"\n[b]\n'''\n", ada.Key, "Nothing was changed"},
		{"a string that hides otel's table", "codex", ".codex/config.toml", "[otel]\na = \"\"\"\n[b]\n\"\"\"\nexporter = \"none\"\n", ada.Key, "Nothing was changed"},
		{"two objects", "claude", ".claude/settings.json", "{\"a\": 1}\n{\"b\": 2}", ada.Key, "Nothing was changed"},
		{"an array", "claude", ".claude/settings.json", `[{"a": 1}]`, ada.Key, "Nothing was changed"},
		{"a section that is no object", "gemini", ".gemini/settings.json", `{"telemetry": true}`, ada.Key, "Nothing was changed"},
		{"no key", "claude", ".claude/settings.json", "{}", "", "KEY"},
	} {
		for language := range shells {
			t.Run(c.name+"/"+language, func(t *testing.T) {
				t.Parallel()
				home, file := homeWith(t, c.file, c.before)
				out, err := paste(t, language, home, textOf(t, Values{URL: ada.URL, Key: c.key, User: ada.User}, c.id, language))
				if got := read(t, file); err == nil || !strings.Contains(out, c.says) || got != c.before {
					t.Errorf("got %v, the output %s and the file %s; want a refusal that says %q", err, out, got, c.says)
				}
			})
		}
	}
}

func TestASlashAtTheEndOfTheURLIsDropped(t *testing.T) {
	slashed := Values{URL: ada.URL + "/", Key: ada.Key, User: ada.User}
	for language := range shells {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			home := t.TempDir()
			testbed.Must(t, os.WriteFile(filepath.Join(home, "your-program"), []byte("#!/bin/sh\nenv\n"), 0o755))
			script := ""
			for _, id := range []string{"claude", "codex", "gemini", "genai"} {
				script += textOf(t, slashed, id, language) + "\n"
			}
			out := mustPaste(t, language, home, script)
			for got, want := range map[string]string{
				out:                                    "example.com/v1/traces",
				read(t, home, ".claude/settings.json"): "example.com/v1/logs",
				read(t, home, ".codex/config.toml"):    "example.com/v1/logs",
				read(t, home, ".gemini/settings.json"): `example.com"`,
			} {
				if !strings.Contains(got, want) {
					t.Errorf("got %s, want %s in it", got, want)
				}
			}
		})
	}
}

func TestHeadersForEveryExporterInTheSettingsAreReported(t *testing.T) {
	for language := range shells {
		for before, want := range map[string]bool{`{"env": {"OTEL_EXPORTER_OTLP_HEADERS": "a=b"}}`: true, "{}": false} {
			t.Run(language, func(t *testing.T) {
				t.Parallel()
				home, _ := homeWith(t, ".claude/settings.json", before)
				out := mustPaste(t, language, home, textOf(t, ada, "claude", language))
				if strings.Contains(out, "Remove OTEL_EXPORTER_OTLP_HEADERS from "+home) != want {
					t.Errorf("got %s for %s", out, before)
				}
			})
		}
	}
}

func TestAManagedFileKeepsItsModeAndItsCopyIsPrivate(t *testing.T) {
	script := strings.Replace(textOf(t, Values{}, "codex", "managed-sh"), codex.managedUnix, "$HOME/managed.toml", 1)
	if strings.Contains(script, "/etc") {
		t.Fatalf("this would change the machine's own settings:\n%s", script)
	}
	const absent = 0
	for before, after := range map[os.FileMode]os.FileMode{absent: 0o644, 0o644: 0o644, 0o640: 0o640} {
		home := t.TempDir()
		file := filepath.Join(home, "managed.toml")
		if before != absent {
			testbed.Must(t, os.WriteFile(file, []byte("secret = 1\n"), before))
			testbed.Must(t, os.Chmod(file, before)) // whatever the umask
		}
		out := mustPaste(t, Shell, home, "umask 077; URL=https://s KEY=k EMAIL=e\n"+script)
		for name, want := range map[string]os.FileMode{file: after, file + ".before-sluice": 0o600} {
			info, err := os.Stat(name)
			testbed.Must(t, err)
			if info.Mode() != want {
				t.Errorf("from %s, got %s for %s, want %s", before, info.Mode(), name, want)
			}
		}
		if strings.Contains(out, "keeps its permissions") != (after == 0o640) {
			t.Errorf("from %s, got the output %s", before, out)
		}
	}
}

// A script stands in for icacls, so this shows only what Windows is asked to do.
func TestOnWindowsTheCopyIsLeftToItsOwner(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	testbed.Must(t, os.WriteFile(filepath.Join(home, "icacls"), []byte("#!/bin/sh\necho \"$*\" > \"$HOME/asked\"\n"), 0o755))
	mustPaste(t, PowerShell, home, "$env:OS='Windows_NT'; $URL='https://s'; $KEY='k'; $EMAIL='e'\n"+textOf(t, Values{}, "codex", "managed-powershell"))
	if got := read(t, home, "asked"); got != home+"/OpenAI/Codex/config.toml.before-sluice /inheritance:r /grant:r *S-1-3-4:F\n" {
		t.Errorf("got icacls %s", got)
	}
}

// An empty file of settings would stop the tool.
func TestARecipeThatLacksJqLeavesNoFile(t *testing.T) {
	home := t.TempDir()
	out, err := paste(t, Shell, home, "PATH=$HOME\n"+textOf(t, ada, "gemini", Shell))
	left, _ := os.ReadDir(home)
	if err == nil || !strings.Contains(out, "This needs jq") || len(left) > 0 {
		t.Errorf("got %v, the output %s and the files %v", err, out, left)
	}
}

// The managed forms for Linux, which write to /etc, are run by the tests of the real tools.
func TestManagedFormsForWindowsWriteTheMachinesFiles(t *testing.T) {
	t.Parallel()
	files := map[string]string{
		"claude": "ClaudeCode/managed-settings.d/sluice.json", "codex": "OpenAI/Codex/config.toml",
		"gemini": "gemini-cli/settings.json", "copilot": "GitHubCopilot/managed-settings.json",
	}
	home, script := t.TempDir(), "$URL='https://s'; $KEY='slk_first'; $EMAIL='ada@example.com'"
	for id := range files {
		script += "\n" + textOf(t, Values{}, id, "managed-powershell")
	}
	mustPaste(t, PowerShell, home, script)
	for _, file := range files {
		if got := read(t, home, file); !strings.Contains(got, ada.Key) || !strings.Contains(got, ada.User) {
			t.Errorf("got %s in %s", got, file)
		}
	}
}

func TestAProgramsVariablesEndWithIt(t *testing.T) {
	for language := range shells {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			home := t.TempDir()
			testbed.Must(t, os.WriteFile(filepath.Join(home, "your-program"), []byte("#!/bin/sh\nenv\n"), 0o755))
			out := mustPaste(t, language, home, textOf(t, ada, "genai", language)+"\necho afterwards\nenv")
			during, after, _ := strings.Cut(out, "afterwards")
			if !strings.Contains(during, "TRACES_HEADERS=Authorization=Bearer%20slk_first,Sluice-User=ada@example.com") || strings.Contains(after, ada.Key) {
				t.Errorf("got %s", out)
			}
		})
	}
}

func TestCopilotChatsLinesTurnItOn(t *testing.T) {
	var settings struct {
		Enabled  bool              `json:"github.copilot.chat.otel.enabled"`
		Endpoint string            `json:"github.copilot.chat.otel.otlpEndpoint"`
		Headers  map[string]string `json:"github.copilot.chat.otel.headers"`
	}
	testbed.Must(t, json.Unmarshal([]byte("{"+textOf(t, ada, "copilot-chat", JSON)+`"editor.fontSize": 14}`), &settings))
	if !settings.Enabled || settings.Endpoint != ada.URL || settings.Headers["Authorization"] != "Bearer "+ada.Key || settings.Headers["Sluice-User"] != ada.User {
		t.Errorf("got %+v", settings)
	}
}

func TestTheDocsGiveEachRecipeAsThePageDoes(t *testing.T) {
	docs := read(t, "../../../docs/rollout/senders.md")
	for _, r := range All(Values{}) {
		for _, f := range r.Forms {
			want := "```" + f.Language + "\n" + f.Text + "\n```"
			if f.Managed && !r.Forms[0].Managed {
				// It differs from the person's form only in the line that names the file.
				want = strings.Split(f.Text, "\n")[1]
			}
			if !strings.Contains(docs, want) {
				t.Errorf("docs/rollout/senders.md lacks, for %s on %s:\n%s", r.Name, f.Label(), want)
			}
		}
	}
}
