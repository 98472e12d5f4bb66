package recipe

import "fmt"

// tool says where one tool keeps its settings. A file is an expression of the
// script's language, and is empty if the tool has none that would serve.
type tool struct {
	// template names the settings in scripts.tmpl.
	template string
	// format is json or toml. In JSON, section is the object that gains the settings.
	format, section string

	unix, managedUnix, windows, managedWindows string
}

// Claude Code keeps the OTEL_ variables of its settings from its commands, hooks
// and MCP servers. Only those for logs are set, so that an exporter of metrics or
// traces that the person has keeps working, and does not get the key.
var claudeCode = tool{
	template: "claude", format: "json", section: "env",
	unix:        `"${CLAUDE_CONFIG_DIR:-$HOME/.claude}/settings.json"`,
	managedUnix: systemFolder("/etc/claude-code", "ClaudeCode") + "/managed-settings.d/sluice.json",
	windows:     windowsFile("CLAUDE_CONFIG_DIR", "$HOME/.claude", "settings.json"),
	// In a 32-bit PowerShell, as device managers use, ProgramFiles is another folder.
	managedWindows: `"$env:ProgramW6432/ClaudeCode/managed-settings.d/sluice.json"`,
}

// Codex gives the headers of its exporter of logs to no other. On Unix,
// managed_config.toml outranks the person's file, which could otherwise change the
// endpoint and inherit the headers.
var codex = tool{
	template: "codex", format: "toml",
	unix:           `"${CODEX_HOME:-$HOME/.codex}/config.toml"`,
	managedUnix:    "/etc/codex/managed_config.toml",
	windows:        windowsFile("CODEX_HOME", "$HOME/.codex", "config.toml"),
	managedWindows: `"$env:ProgramData/OpenAI/Codex/config.toml"`,
}

// Gemini CLI passes the variables of a .env file on to its commands. It also lets
// OTEL_EXPORTER_OTLP_ENDPOINT, even from a project's .env, outrank the endpoint of
// its settings, and sends their headers there. So the key is part of the endpoint.
var geminiCLI = tool{
	template: "gemini", format: "json", section: "telemetry",
	unix:           `"${GEMINI_CLI_HOME:-$HOME}/.gemini/settings.json"`,
	managedUnix:    systemFolder("/etc/gemini-cli", "GeminiCli") + "/settings.json",
	windows:        windowsFile("GEMINI_CLI_HOME", "$HOME", ".gemini/settings.json"),
	managedWindows: `"$env:ProgramData/gemini-cli/settings.json"`,
}

// Copilot CLI ignores an endpoint in the person's own settings.
var copilot = tool{
	template: "copilot", format: "json", section: "telemetry",
	managedUnix:    systemFolder("/etc/github-copilot", "GitHubCopilot") + "/managed-settings.json",
	managedWindows: `"$env:ProgramW6432/GitHubCopilot/managed-settings.json"`,
}

func systemFolder(linux, macOS string) string {
	return fmt.Sprintf(`$([ "$(uname)" = Darwin ] && echo '/Library/Application Support/%s' || echo %s)`, macOS, linux)
}

// windowsFile is in the folder that a variable names, or else in the usual one.
func windowsFile(variable, usual, name string) string {
	return fmt.Sprintf(`Join-Path $(if ($env:%[1]s) { $env:%[1]s } else { "%s" }) %s`, variable, usual, name)
}
