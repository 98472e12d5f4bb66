package tests

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/moby/buildkit/frontend/dockerfile/instructions"
	"github.com/moby/buildkit/frontend/dockerfile/parser"
	"go.yaml.in/yaml/v4"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// No container engine is needed here. Each file is read by its own tool, and then the
// commands and variables in it are run, with only addresses and folders changed.

// launch runs a deployment's command of sluice, on loopback and a new folder.
func launch(t *testing.T, args, env []string) *testbed.Server {
	t.Helper()
	addr := testbed.FreeAddr()
	local := strings.NewReplacer("0.0.0.0:8080", addr, "0.0.0.0:9090", testbed.FreeAddr(), "/var/lib/sluice", t.TempDir())
	s := testbed.NewServer(t)
	s.URL, s.Args, s.Env = "http://"+addr, append([]string{testbed.Binary("sluice")}, args[1:]...), []string{"SLUICE_LISTEN=" + addr}
	help := testbed.Sluice(t, "serve", "--help").Stdout
	for _, variable := range env {
		if name, _, _ := strings.Cut(variable, "="); !strings.Contains(help, "($"+name+")") {
			t.Errorf("sluice serve reads no variable %s", name)
		}
		s.Env = append(s.Env, local.Replace(variable))
	}
	if filepath.Base(args[0]) != "sluice" {
		t.Errorf("got the command %q", args)
	}
	s.Start(t)
	return s
}

func wantWorking(t *testing.T, query, ingest *testbed.Server) {
	t.Helper()
	org := query.Operator(t)
	ingest.As(org.Agent.Bearer).Send(t, activity(0))
	org.SettleDay(t, day, ledger.Figures{Events: 1, Active: 30 * second, ActiveUsers: 1})
}

// image is what the Dockerfile's stage "server" runs.
type image struct{ entrypoint, cmd, env, healthCheck []string }

func readImage(t *testing.T) (i image) {
	_, text := projectFile(t, "deploy/Dockerfile")
	parsed, err := parser.Parse(strings.NewReader(text))
	testbed.Must(t, err)
	stages, _, err := instructions.Parse(parsed.AST, nil)
	testbed.Must(t, err)
	for _, command := range stages[slices.IndexFunc(stages, func(s instructions.Stage) bool { return s.Name == "server" })].Commands {
		switch c := command.(type) {
		case *instructions.EntrypointCommand:
			i.entrypoint = c.CmdLine
		case *instructions.CmdCommand:
			i.cmd = c.CmdLine
		case *instructions.HealthCheckCommand:
			i.healthCheck = c.Health.Test[1:]
		case *instructions.EnvCommand:
			for _, pair := range c.Env {
				i.env = append(i.env, pair.String())
			}
		}
	}
	return i
}

func TestDeployDockerfile(t *testing.T) {
	t.Parallel()
	i := readImage(t)
	s := launch(t, slices.Concat(i.entrypoint, i.cmd), i.env)
	wantWorking(t, s, s)
	tool(t, i.healthCheck[0])
	probe := strings.Replace(strings.Join(i.healthCheck, " "), "http://127.0.0.1:8080", s.URL, 1)
	succeed(t, testbed.Run(t, []string{"no_proxy=*"}, strings.Fields(probe)...), "ready")
}

func TestDeployCompose(t *testing.T) {
	t.Parallel()
	path, _ := projectFile(t, "deploy/compose/compose.yaml")
	config := []string{tool(t, "docker-compose"), "--file", path, "config", "--format", "json"}
	if r := testbed.Run(t, nil, config...); !strings.Contains(r.Stderr, "set it in .env") {
		t.Errorf("without passwords: got %+v", r)
	}
	engines := testbed.StartEngines(t)
	password := func(url string) string { return submatches(t, `:(\w+)@`, url)[0] }
	host := func(url string) string { return submatches(t, `(@[^/]+)`, url)[0] }
	r := testbed.Run(t, []string{"NATS_PASSWORD=n4ts", "CLICKHOUSE_PASSWORD=" + password(engines.ClickHouse), "POSTGRES_PASSWORD=" + password(engines.Postgres)}, config...)
	succeed(t, r, "")
	services := decodeJSON[struct {
		Services map[string]struct {
			Command     []string
			Environment map[string]string
		}
	}](t, json.RawMessage(r.Stdout)).Services

	natsAddr := testbed.FreeAddr()
	local := strings.NewReplacer("/etc/nats", filepath.Dir(path), "/data", t.TempDir(),
		"@nats:4222", "@"+natsAddr, "@clickhouse:9000", host(engines.ClickHouse), "@postgres:5432", host(engines.Postgres))
	nats := []string{testbed.NATSServer(t), "--addr", "127.0.0.1", "--port", strings.TrimPrefix(natsAddr, "127.0.0.1:")}
	for _, arg := range services["nats"].Command {
		nats = append(nats, local.Replace(arg))
	}
	testbed.Spawn(t, nats...)
	i := readImage(t)
	for name, value := range services["sluice"].Environment {
		i.env = append(i.env, name+"="+local.Replace(value))
	}
	s := launch(t, slices.Concat(i.entrypoint, services["sluice"].Command), i.env)
	wantWorking(t, s, s)
}

type manifest struct {
	Kind string
	Spec struct {
		Template struct {
			Spec struct{ Containers []container }
		}
	}
}

type container struct {
	Args []string
	Env  []struct {
		Name, Value string
		From        struct {
			Secret struct{ Key string } `yaml:"secretKeyRef"`
		} `yaml:"valueFrom"`
	}
	Liveness  probe `yaml:"livenessProbe"`
	Readiness probe `yaml:"readinessProbe"`
}

type probe struct {
	Get struct{ Path string } `yaml:"httpGet"`
}

func TestDeployHelmChart(t *testing.T) {
	t.Parallel()
	chart, _ := projectFile(t, "deploy/helm/sluice/Chart.yaml")
	helm := func(command ...string) testbed.Result {
		r := testbed.Run(t, []string{"KUBECONFIG=/dev/null"}, slices.Concat([]string{tool(t, "helm")}, command, []string{
			filepath.Dir(chart), "--kube-version", "1.33.0",
			"--set", "image=sluice,files=nats,env.SLUICE_STREAM_PARTITIONS=2,ingress.host=sluice.example.com,ingress.tlsSecret=tls",
		})...)
		succeed(t, r, "")
		return r
	}
	helm("lint", "--strict")
	engines, i := testbed.StartEngines(t), readImage(t)
	secret := map[string]string{"SLUICE_NATS_URL": engines.NATS, "SLUICE_CLICKHOUSE_URL": engines.ClickHouse, "SLUICE_POSTGRES_URL": engines.Postgres}
	pods, kinds := map[string]*testbed.Server{}, map[string]int{}
	manifests := yaml.NewDecoder(strings.NewReader(helm("template", "test").Stdout))
	for {
		var m manifest
		err := manifests.Decode(&m)
		if errors.Is(err, io.EOF) {
			break
		}
		testbed.Must(t, err)
		kinds[m.Kind]++
		for _, c := range m.Spec.Template.Spec.Containers {
			env := slices.Clone(i.env)
			for _, v := range c.Env {
				env = append(env, v.Name+"="+v.Value+secret[v.From.Secret.Key])
			}
			pod := launch(t, slices.Concat(i.entrypoint, c.Args), env)
			pod.Get(t, c.Liveness.Get.Path).Want(t, 200, "alive")
			pod.Get(t, c.Readiness.Get.Path).Want(t, 200, "ready")
			pods[c.Args[len(c.Args)-1]] = pod
		}
	}
	if len(pods) != 4 || kinds["HorizontalPodAutoscaler"] != 3 || kinds["Service"] != 2 || kinds["Ingress"] != 1 {
		t.Fatalf("got %v", kinds)
	}
	wantWorking(t, pods["query"], pods["ingest"])
}

func TestDeploySystemdUnit(t *testing.T) {
	t.Parallel()
	analyze := tool(t, "systemd-analyze")
	_, unit := projectFile(t, "deploy/systemd/sluice.service")
	path := filepath.Join(t.TempDir(), "sluice.service")
	testbed.Must(t, os.WriteFile(path, []byte(strings.Replace(unit, "/usr/local/bin/sluice", testbed.Binary("sluice"), 1)), 0o644))
	if r := testbed.Run(t, nil, analyze, "verify", path); r.Code != 0 || strings.Contains(r.Stderr, "sluice.service") {
		t.Errorf("got %+v", r)
	}
	// That is an exposure of 2.0, out of 10.
	succeed(t, testbed.Run(t, nil, analyze, "security", "--offline=true", "--threshold=20", path), "OK")
	s := launch(t, strings.Fields(submatches(t, `(?m)^ExecStart=(.*)`, unit)[0]), strings.Fields(submatches(t, `(?m)^Environment=(.*)`, unit)[0]))
	wantWorking(t, s, s)
	s.Stop(t)
}

func TestShellsCompleteCommandsFlagsAndValues(t *testing.T) {
	t.Parallel()
	env := []string{"HOME=" + t.TempDir(), "PATH=" + filepath.Dir(testbed.Binary("sluice")) + ":" + os.Getenv("PATH")}
	// Each stands in for the key press as far as its shell allows.
	for shell, script := range map[string]string{
		"bash": `source <(sluice completion bash); COMP_WORDS=(LINE); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _sluice sluice; echo "${COMPREPLY[@]}"`,
		"zsh":  `compdef() { :; }; compadd() { echo ${(P)2}; }; source <(sluice completion zsh); words=(LINE); CURRENT=$#words; _sluice`,
		"fish": `sluice completion fish | source; echo (complete -C "LINE")`,
	} {
		t.Run(shell, func(t *testing.T) {
			for line, want := range map[string]string{
				"sluice dead": "deadletter", "sluice deadletter r": "replay", "sluice serve --data audit --cold-s": "--cold-storage",
				"sluice serve --role pro": "processor", "sluice completion z": "zsh",
			} {
				if r := testbed.Run(t, env, tool(t, shell), "-c", strings.Replace(script, "LINE", line, 1)); r.Stdout != want+"\n" {
					t.Errorf("%s: got %+v, want %s", line, r, want)
				}
			}
		})
	}
}
