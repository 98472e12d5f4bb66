package tests

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// projectFile returns the path and the text of a file of the checkout.
func projectFile(t *testing.T, name string) (path, text string) {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("..", name))
	testbed.Must(t, err)
	content, err := os.ReadFile(path)
	testbed.Must(t, err)
	return path, string(content)
}

func tool(t *testing.T, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	testbed.Needs(t, name, err)
	return path
}

// submatches returns the first group of each match, and ends the test without any.
func submatches(t *testing.T, pattern, text string) (groups []string) {
	t.Helper()
	for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, m[1])
	}
	if len(groups) == 0 {
		t.Fatalf("nothing matches %s in %.300s", pattern, text)
	}
	return groups
}

func TestEveryAlertIsTestedAndHasARunbookEntry(t *testing.T) {
	t.Parallel()
	_, rules := projectFile(t, "deploy/prometheus/alerts.yaml")
	path, cases := projectFile(t, "deploy/prometheus/alerts_test.yaml")
	_, runbook := projectFile(t, "docs/runbook.md")
	alerts := submatches(t, `- alert: (\w+)`, rules)
	if tested := submatches(t, `(?m)^ +alertname: (\w+)$`, cases); !slices.Equal(tested, alerts) {
		t.Errorf("got tests of %q, want %q", tested, alerts)
	}
	if entries := submatches(t, `(?m)^## (Sluice\w+)$`, runbook); !slices.Equal(entries, alerts) {
		t.Errorf("got entries for %q, want %q", entries, alerts)
	}
	succeed(t, testbed.Run(t, nil, tool(t, "promtool"), "test", "rules", path), "SUCCESS")
}

func TestEveryPanelAndAlertFindsItsSeriesInPrometheus(t *testing.T) {
	t.Parallel()
	program, private, addr, dir := tool(t, "prometheus"), testbed.FreeAddr(), testbed.FreeAddr(), t.TempDir()
	server := testbed.Serve(t, "--metrics-listen", private)
	server.Get(t, "/metrics").Want(t, 404)
	_, rules := projectFile(t, "deploy/prometheus/alerts.yaml")
	_, config := projectFile(t, "deploy/prometheus/prometheus.yaml")
	config = strings.NewReplacer("127.0.0.1:8080", private, "15s", "1s").Replace(config)
	for name, text := range map[string]string{"alerts.yaml": rules, "prometheus.yaml": config} {
		testbed.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	testbed.Spawn(t, program, "--config.file", filepath.Join(dir, "prometheus.yaml"), "--storage.tsdb.path", dir, "--web.listen-address", addr)

	_, text := projectFile(t, "deploy/grafana/sluice.json")
	type panel struct{ Targets []struct{ Expr string } }
	var queries []string
	for _, p := range decodeJSON[struct{ Panels []panel }](t, []byte(text)).Panels {
		for _, target := range p.Targets {
			queries = append(queries, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	if len(queries) != strings.Count(text, `"expr"`) || len(queries) < 20 {
		t.Fatalf("got %d queries of the dashboard", len(queries))
	}
	org := server.Register(t, "UTC")
	for _, query := range append(queries, submatches(t, `(sluice_\w+)`, rules)...) {
		testbed.Eventually(t, func() string {
			org.Agent.Do(t, testbed.Batch(activity(0), ledger.Event{Timestamp: nine})).Want(t, 202) // the second names nobody
			server.Post(t, batch, "[]").Want(t, 401)
			org.Admin.Get(t, "/api/me")
			var answer struct {
				Data struct {
					Result []struct{ Value []json.RawMessage }
				}
			}
			r, err := get("http://" + addr + "/api/v1/query?query=" + url.QueryEscape(query))
			found := err == nil && json.Unmarshal(r, &answer) == nil && len(answer.Data.Result) > 0
			return testbed.Unless(found && string(answer.Data.Result[0].Value[1]) != `"NaN"`, "%s: got %s (%v)", query, r, err)
		})
	}
	if r, err := get("http://" + addr + "/api/v1/rules"); strings.Count(string(r), `"alerting"`) != strings.Count(rules, "- alert:") {
		t.Errorf("Prometheus has the rules %s (%v)", r, err)
	}

	if r, err := get("http://" + private + "/debug/pprof/"); !strings.Contains(string(r), "goroutine") {
		t.Errorf("pprof: got %s (%v)", r, err)
	}
	metrics, err := get("http://" + private + "/metrics")
	testbed.Must(t, err)
	bounded := []string{"code", "engine", "kind", "le", "quantile", "role", "signal", "status", "version"}
	for _, label := range submatches(t, `[{,](\w+)="`, string(metrics)) {
		if !slices.Contains(bounded, label) {
			t.Fatalf("the label %s is not known to be bounded", label)
		}
	}
}

// get is for addresses that openapi.yaml does not describe.
func get(address string) ([]byte, error) {
	resp, err := http.Get(address)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("status %d", resp.StatusCode)
	}
	return body, err
}
