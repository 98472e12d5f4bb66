package tests

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/client/recipe"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// aiTool is one maker's real command. .ci/run installs the versions that are tested.
type aiTool struct {
	// id is its recipe's, and its command's name.
	id, name string
	// turn runs one turn against $MODEL. Where the tool can have a second exporter,
	// that goes to $OTHER. Codex has one by default, to its maker.
	turn           string
	secondExporter bool
	// exporting is a recipe that uses the environment, and leak is who then gets the key.
	exporting, leak string
}

const (
	otherReceiver = "the other receiver"
	childProcess  = "the child process"

	exportedSecrets = `export OTEL_EXPORTER_OTLP_HEADERS="Authorization=Bearer $KEY" OTEL_RESOURCE_ATTRIBUTES="user.email=$EMAIL"` + "\n"
)

var geminiCLI = aiTool{
	id: "gemini", name: "Gemini CLI",
	turn: `mkdir -p .gemini; echo '{"security": {"auth": {"selectedType": "gemini-api-key"}}}' > .gemini/settings.json
		GEMINI_API_KEY=none GOOGLE_GEMINI_BASE_URL=$MODEL GEMINI_CLI_TRUST_WORKSPACE=true gemini -m gemini-2.5-flash --yolo -p hello`,
	exporting: exportedSecrets + `export GEMINI_TELEMETRY_ENABLED=true GEMINI_TELEMETRY_OTLP_ENDPOINT="$URL" GEMINI_TELEMETRY_OTLP_PROTOCOL=http`,
	leak:      childProcess,
}

var aiTools = []aiTool{
	{
		id: "claude", name: "Claude Code", secondExporter: true,
		turn: `OTEL_METRICS_EXPORTER=otlp OTEL_EXPORTER_OTLP_METRICS_PROTOCOL=http/json OTEL_EXPORTER_OTLP_METRICS_ENDPOINT=$OTHER/v1/metrics \
			ANTHROPIC_BASE_URL=$MODEL ANTHROPIC_API_KEY=none claude -p hello --allowedTools Bash`,
		exporting: exportedSecrets + `export CLAUDE_CODE_ENABLE_TELEMETRY=1 OTEL_LOGS_EXPORTER=otlp OTEL_EXPORTER_OTLP_ENDPOINT="$URL" OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf`,
		leak:      otherReceiver,
	},
	{
		id: "codex", name: "Codex", secondExporter: true,
		turn: `codex exec --skip-git-repo-check -s danger-full-access -m m -c model_provider=s -c "model_providers.s={name='s',base_url='$MODEL/v1'}" \
			-c "otel.metrics_exporter.otlp-http={endpoint='$OTHER/v1/metrics',protocol='json'}" hello`,
		exporting: exportedSecrets + `mkdir ~/.codex; printf '[otel.exporter.otlp-http]\nendpoint = "%s/v1/logs"\nprotocol = "binary"\n' "$URL" > ~/.codex/config.toml`,
		leak:      otherReceiver,
	},
	geminiCLI,
	{
		id: "copilot", name: "GitHub Copilot",
		turn: `COPILOT_OFFLINE=true COPILOT_PROVIDER_BASE_URL=$MODEL/v1 COPILOT_MODEL=m copilot --allow-all-tools -p hello`,
	},
}

func TestRealToolsGiveTheKeyAndAddressOnlyToSluice(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"claude", "codex", "gemini", "copilot", "jq", "unshare", "ip"} {
		_, err := exec.LookPath(program)
		testbed.Needs(t, program, err)
	}
	if !onLoopbackAlone(t) {
		return
	}
	server := testbed.Shared(t)
	for _, tool := range aiTools {
		if tool.exporting != "" {
			t.Run(tool.id+"/exported variables are seen to leak", func(t *testing.T) {
				t.Parallel()
				org := server.Register(t, "UTC")
				heard := tool.run(t, org, tool.exporting)
				if !strings.Contains(heard[tool.leak], org.Agent.Bearer) || !strings.Contains(heard[tool.leak], ada) {
					t.Errorf("%s got no key or no address, so this test could not see a leak", tool.leak)
				}
			})
		}
		for _, form := range recipeForms(t, tool.id) {
			if form.Managed && form.Language == recipe.PowerShell {
				continue // the tools for Linux do not read Windows's folders
			}
			t.Run(tool.id+"/"+form.ID(), func(t *testing.T) {
				t.Parallel()
				org := server.Register(t, "UTC")
				script := inSh(t, form)
				wantNoSecrets(t, org, tool.run(t, org, script+"\n"+script))
				awaitTwoCallsOfAda(t, org, tool.name)
			})
		}
	}
	t.Run("gemini/a project's .env names another endpoint", func(t *testing.T) {
		t.Parallel()
		org := server.Register(t, "UTC")
		tool := geminiCLI
		tool.secondExporter = true
		wantNoSecrets(t, org, tool.run(t, org, recipeForms(t, tool.id)[0].Text+"\necho OTEL_EXPORTER_OTLP_ENDPOINT=$OTHER > .env"))
	})
}

// onLoopbackAlone reports whether the test is in a network namespace of its own.
// If not, it runs the test again in one, and fails if that does.
func onLoopbackAlone(t *testing.T) bool {
	const mark = "SLUICE_TEST_IN_NAMESPACE"
	if os.Getenv(mark) != "" {
		interfaces, err := net.Interfaces()
		testbed.Must(t, err)
		if len(interfaces) != 1 {
			t.Fatalf("got the interfaces %v, want only loopback", interfaces)
		}
		testbed.Must(t, exec.Command("ip", "link", "set", "lo", "up").Run())
		return true
	}
	flags := []string{"--net"}
	if os.Geteuid() != 0 {
		flags = append(flags, "--map-current-user", "--keep-caps")
	}
	testbed.Needs(t, "permission to make namespaces", exec.Command("unshare", append(flags, "true")...).Run())
	testbed.Shared(t) // which downloads the engines, if need be
	cmd := exec.CommandContext(t.Context(), "unshare", append(flags, os.Args[0], "-test.v", "-test.parallel=2", "-test.run=^"+t.Name()+"$")...)
	cmd.Env = append(os.Environ(), mark+"=1")
	out, err := cmd.CombinedOutput()
	t.Logf("in the namespace:\n%s", out)
	testbed.Must(t, err)
	return false
}

func recipeForms(t *testing.T, id string) []recipe.Form {
	all := recipe.All(recipe.Values{})
	i := slices.IndexFunc(all, func(r recipe.Recipe) bool { return r.ID == id })
	if i < 0 {
		t.Fatalf("there is no recipe %s", id)
	}
	return all[i].Forms
}

// inSh returns a command that applies a form, from a shell that has the three values.
func inSh(t *testing.T, form recipe.Form) string {
	if form.Language == recipe.Shell {
		return form.Text
	}
	_, err := exec.LookPath("pwsh")
	testbed.Needs(t, "pwsh", err)
	file := filepath.Join(t.TempDir(), "recipe.ps1")
	testbed.Must(t, os.WriteFile(file, []byte("param($URL, $KEY, $EMAIL)\n"+form.Text), 0o600))
	return fmt.Sprintf(`pwsh -NoProfile -NonInteractive -File %q "$URL" "$KEY" "$EMAIL"`, file)
}

// run sets the tool up and takes a turn, in one shell with a home and an /etc of its
// own. It returns what each party other than Sluice got.
func (tool aiTool) run(t *testing.T, org *testbed.Org, setUp string) map[string]string {
	model := newWitness(t, standInModel)
	other := newWitness(t, func(_, _ string) string { return "" })
	home := t.TempDir()
	script := fmt.Sprintf(`set -e
		mkdir project etc etc-work
		mount -t overlay overlay -o lowerdir=/etc,upperdir=etc,workdir=etc-work /etc
		cd project
		URL=%s KEY=%s EMAIL=%s MODEL=%s OTHER=%s`, org.Agent.URL, org.Agent.Bearer, ada, model.URL, other.URL)
	ctx, cancel := context.WithTimeout(t.Context(), 2*testbed.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "unshare", "--map-root-user", "--mount", "sh", "-c", script+"\n"+setUp+"\n"+tool.turn)
	cmd.Dir, cmd.Env, cmd.WaitDelay = home, []string{"HOME=" + home, "PATH=" + os.Getenv("PATH")}, time.Second
	out, err := cmd.CombinedOutput()
	// Without root's powers, the overlay's own folder could not be removed.
	_ = os.Chmod(filepath.Join(home, "etc-work", "work"), 0o700)
	if err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
	child, err := os.ReadFile(filepath.Join(home, "project", childFile))
	if err != nil || !strings.Contains(string(child), "HOME=") {
		t.Fatalf("the tool did not run the model's command: %v\n%s", err, out)
	}
	if tool.secondExporter && other.Heard() == "" {
		t.Fatalf("the other receiver got nothing:\n%s", out)
	}
	return map[string]string{"the model": model.Heard(), otherReceiver: other.Heard(), childProcess: string(child), "the terminal": string(out)}
}

func wantNoSecrets(t *testing.T, org *testbed.Org, heard map[string]string) {
	t.Helper()
	for who, text := range heard {
		for _, secret := range []string{org.Agent.Bearer, ada, strings.Replace(ada, "@", "%40", 1)} {
			if at := strings.Index(text, secret); at >= 0 {
				t.Errorf("%s got %s, after %q", who, secret, text[max(0, at-200):at])
			}
		}
	}
}

func awaitTwoCallsOfAda(t *testing.T, org *testbed.Org, toolName string) {
	t.Helper()
	ofAda := "?userId=" + whoIs(t, org, ada)
	testbed.Eventually(t, func() string {
		got := testbed.Decode[ledger.Report](t, org.Admin.Get(t, "/api/admindashboard"+ofAda).Want(t, 200)).Totals
		return testbed.Unless(got.AIRequests == 2 && got.InputTokens == 200 && got.OutputTokens == 14, "got %+v for Ada", got)
	})
	org.Admin.Get(t, "/api/analytics/ai"+ofAda).Want(t, 200, `"name":"`+toolName+`"`)
}
