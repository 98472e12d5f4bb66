//go:build unix

package agent

import (
	"cmp"
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
)

const (
	macOS         = runtime.GOOS == "darwin"
	autostartFlag = "--unattended"
	launchdLabel  = "sluice.agent"
)

// DefaultFolder is empty for a user without a home.
func DefaultFolder() string {
	if macOS {
		return inHome("", "Library/Application Support", "sluice-agent")
	}
	return inHome(os.Getenv("XDG_STATE_HOME"), ".local/state", "sluice-agent")
}

// inHome returns name in the folder chosen, if that is set, or else in the usual folder
// under the user's home.
func inHome(chosen, usual, name string) string {
	if filepath.IsAbs(chosen) {
		return filepath.Join(chosen, name)
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, usual, name)
}

// Display is the X11 display, if that shows the whole desktop. Under Wayland and
// macOS it holds only some windows, and sees only their input.
func Display() string {
	if macOS || os.Getenv("XDG_SESSION_TYPE") == "wayland" || os.Getenv("WAYLAND_DISPLAY") != "" {
		return ""
	}
	return os.Getenv("DISPLAY")
}

// machineID tells this machine from others, for the device's fingerprint.
func machineID(host string) string {
	// A Mac's host name changes with its network, so it is only the last resort.
	if macOS {
		out, _ := exec.Command("/usr/sbin/ioreg", "-rd1", "-c", "IOPlatformExpertDevice").Output()
		return cmp.Or(string(regexp.MustCompile(`"IOPlatformUUID" = "[^"]+"`).Find(out)), host)
	}
	// Machines made from one image may share this id, so the host name goes with it.
	id, _ := os.ReadFile("/etc/machine-id")
	return string(id) + host
}

// detached makes a child outlive this process and its terminal.
func detached() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

// autostart returns the file through which the desktop starts the agent.
func autostart() (place string, installed bool) {
	place = inHome(os.Getenv("XDG_CONFIG_HOME"), ".config", "autostart/sluice-agent.desktop")
	if macOS {
		place = inHome("", "Library/LaunchAgents", launchdLabel+".plist")
	}
	_, err := os.Stat(place)
	return place, err == nil
}

func addAutostart(command []string) error {
	place, _ := autostart()
	entry := desktopEntry(command)
	if macOS {
		entry = launchAgent(command)
	}
	if err := os.MkdirAll(filepath.Dir(place), 0o755); err != nil {
		return err
	}
	return os.WriteFile(place, []byte(entry), 0o644)
}

func removeAutostart() error {
	place, _ := autostart()
	return remove(place)
}

// desktopEntry escapes twice: for a quoted argument, and then for the file.
func desktopEntry(command []string) string {
	escape := strings.NewReplacer(`\`, `\\\\`, `"`, `\\"`, "`", "\\\\`", `$`, `\\$`, `%`, `%%`, "\n", `\n`)
	words := make([]string, len(command))
	for i, word := range command {
		words[i] = `"` + escape.Replace(word) + `"`
	}
	return `[Desktop Entry]
Type=Application
Name=Sluice agent
Comment=Reports time in applications and sites to your organization
Exec=` + strings.Join(words, " ") + `
Terminal=false
`
}

// launchAgent restarts the agent only after a crash, so that stop and logout hold.
func launchAgent(command []string) string {
	var words strings.Builder
	for _, word := range command {
		words.WriteString("    <string>")
		_ = xml.EscapeText(&words, []byte(word)) // a builder never fails
		words.WriteString("</string>\n")
	}
	return xml.Header + `<plist version="1.0">
<dict>
  <key>Label</key><string>` + launchdLabel + `</string>
  <key>ProgramArguments</key>
  <array>
` + words.String() + `  </array>
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><dict><key>Crashed</key><true/></dict>
  <key>LimitLoadToSessionType</key><string>Aqua</string>
</dict>
</plist>
`
}
