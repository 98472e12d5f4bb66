package agent

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"
)

const (
	// Detaching closes the console that Windows opens for the command.
	autostartFlag = "--detach"
	runKey        = `Software\Microsoft\Windows\CurrentVersion\Run`
	runValue      = "SluiceAgent"
	// maxRunCommand is the longest command that Windows takes under runKey.
	maxRunCommand = 260
)

// DefaultFolder is in the part of the profile that does not roam. It is empty for
// a user without one.
func DefaultFolder() string {
	local, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(local, "sluice-agent")
}

// Display is empty: an X server on Windows shows only some windows.
func Display() string { return "" }

func machineID(host string) string {
	id, _ := readValue(registry.LOCAL_MACHINE, `SOFTWARE\Microsoft\Cryptography`, "MachineGuid")
	return id + host
}

func readValue(root registry.Key, path, name string) (string, error) {
	key, err := registry.OpenKey(root, path, registry.QUERY_VALUE|registry.WOW64_64KEY)
	if err != nil {
		return "", err
	}
	defer key.Close()
	value, _, err := key.GetStringValue(name)
	return value, err
}

func detached() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: windows.DETACHED_PROCESS | windows.CREATE_NEW_PROCESS_GROUP}
}

func autostart() (place string, installed bool) {
	_, err := readValue(registry.CURRENT_USER, runKey, runValue)
	return `HKCU\` + runKey + `\` + runValue, err == nil
}

func addAutostart(command []string) error {
	line := windows.ComposeCommandLine(command)
	if length := len([]rune(line)); length > maxRunCommand {
		return fmt.Errorf("its command has %d characters, and Windows takes %d; use shorter paths", length, maxRunCommand)
	}
	key, _, err := registry.CreateKey(registry.CURRENT_USER, runKey, registry.SET_VALUE)
	if err != nil {
		return err
	}
	defer key.Close()
	return key.SetStringValue(runValue, line)
}

func removeAutostart() error {
	key, err := registry.OpenKey(registry.CURRENT_USER, runKey, registry.SET_VALUE)
	if err != nil {
		return err
	}
	defer key.Close()
	return key.DeleteValue(runValue)
}
