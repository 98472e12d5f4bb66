package tests

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
)

// witness is a server on loopback that remembers all that it is sent.
type witness struct {
	URL string

	mu    sync.Mutex
	heard strings.Builder
}

// newWitness replies with what answer makes of a request's path and body.
func newWitness(t *testing.T, answer func(path, body string) string) *witness {
	w := &witness{}
	server := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a tool may exit in mid-request
		target, _ := url.PathUnescape(r.RequestURI)
		basic, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(r.Header.Get("Authorization"), "Basic "))
		w.mu.Lock()
		fmt.Fprintf(&w.heard, "%s %v %s %s\n", target, r.Header, basic, body)
		w.mu.Unlock()
		if r.Header.Get("Content-Encoding") != "" {
			t.Errorf("cannot search the packed body of %s", target)
		}
		if events := answer(r.URL.Path, string(body)); events != "" {
			reply.Header().Set("Content-Type", "text/event-stream")
			fmt.Fprint(reply, events)
		}
	}))
	t.Cleanup(server.Close)
	w.URL = server.URL
	return w
}

func (w *witness) Heard() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.heard.String()
}

// childFile gets the environment of a command that a tool starts.
const childFile = "child-environment"

// standInModel speaks four makers' protocols. It asks the tool to write childFile,
// and then ends the turn: two calls, of 100 tokens in and 7 out.
func standInModel(path, body string) string {
	const command = `env > ` + childFile
	pick := func(first, second string) string {
		if strings.Contains(body, childFile) {
			return second
		}
		return first
	}
	named := func(name, fields string) string {
		return fmt.Sprintf("event: %s\ndata: {\"type\": %[1]q%s}\n\n", name, fields)
	}
	id := `"id": "` + rand.Text() + `"`
	switch {
	case strings.HasSuffix(path, "/messages"):
		block := pick(`{"type": "tool_use", "id": "t", "name": "Bash", "input": {}}`, `{"type": "text", "text": ""}`)
		delta := pick(`{"type": "input_json_delta", "partial_json": "{\"command\": \"`+command+`\"}"}`, `{"type": "text_delta", "text": "done"}`)
		return named("message_start", `, "message": {`+id+`, "role": "assistant", "model": "m", "content": [], "usage": {"input_tokens": 100, "output_tokens": 1}}`) +
			named("content_block_start", `, "index": 0, "content_block": `+block) +
			named("content_block_delta", `, "index": 0, "delta": `+delta) +
			named("content_block_stop", `, "index": 0`) +
			named("message_delta", `, "delta": {"stop_reason": "`+pick("tool_use", "end_turn")+`"}, "usage": {"output_tokens": 7}`) +
			named("message_stop", "")
	case strings.HasSuffix(path, "/responses"):
		item := pick(`{"type": "function_call", "call_id": "t", "name": "exec_command", "arguments": "{\"cmd\": \"`+command+`\"}"}`,
			`{"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "done"}]}`)
		return named("response.output_item.done", `, "item": `+item) +
			named("response.completed", `, "response": {`+id+`, "usage": {"input_tokens": 100, "output_tokens": 7, "total_tokens": 107}}`)
	case strings.HasSuffix(path, ":streamGenerateContent"):
		part := pick(`{"functionCall": {"name": "run_shell_command", "args": {"command": "`+command+`"}}}`, `{"text": "done"}`)
		return `data: {"candidates": [{"content": {"role": "model", "parts": [` + part + `]}, "finishReason": "STOP"}], ` +
			`"usageMetadata": {"promptTokenCount": 100, "candidatesTokenCount": 7, "totalTokenCount": 107}}` + "\n\n"
	case strings.HasSuffix(path, "/chat/completions"):
		call := `{"name": "bash", "arguments": "{\"command\": \"` + command + `\", \"description\": \"d\"}"}`
		choice := pick(`"finish_reason": "tool_calls", "delta": {"role": "assistant", "tool_calls": [{"index": 0, "id": "t", "type": "function", "function": `+call+`}]}`,
			`"finish_reason": "stop", "delta": {"role": "assistant", "content": "done"}`)
		return `data: {` + id + `, "model": "m", "choices": [{"index": 0, ` + choice + `}], ` +
			`"usage": {"prompt_tokens": 100, "completion_tokens": 7, "total_tokens": 107}}` + "\n\ndata: [DONE]\n\n"
	}
	return ""
}
