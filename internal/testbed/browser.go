package testbed

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// screenshots is the folder that Browser.Screenshot writes to, if any.
var screenshots = os.Getenv("SLUICE_SCREENSHOTS")

func findChromium() (path string, err error) {
	if path := os.Getenv("SLUICE_CHROMIUM"); path != "" {
		return exec.LookPath(path)
	}
	// The headless shell has no windows of its own to draw, and so takes far less CPU.
	for _, name := range []string{"chromium-headless-shell", "google-chrome", "chromium-browser", "chromium"} {
		path, err = exec.LookPath(name)
		if err == nil {
			break
		}
	}
	return path, err
}

// chromium is the one process that all tests share.
var chromium = sync.OnceValues(func() (context.Context, error) {
	path, err := findChromium()
	if err != nil {
		return nil, err
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("hide-scrollbars", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		// Neither a page nor Chromium itself can reach beyond loopback.
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, stopAllocator := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, stop := chromedp.NewContext(allocator)
	afterAll(stop)
	afterAll(stopAllocator)
	return ctx, chromedp.Do(ctx)
})

// Browser is a Chromium window with cookies of its own. Its test fails on any
// console error, breach of the content security policy, or request to another
// origin. Selectors are CSS, or XPath if they begin with a slash.
type Browser struct {
	t      testing.TB
	ctx    context.Context
	origin string

	mu     sync.Mutex
	faults []string
	// documents are the requests for pages, whose status is for the test to judge.
	documents map[network.RequestID]bool
}

// NewBrowser opens a window on the server at origin, which closes with the test.
func NewBrowser(t testing.TB, origin string) *Browser {
	t.Helper()
	_, err := findChromium()
	Needs(t, "Chromium, on PATH or in SLUICE_CHROMIUM", err)
	shared, err := chromium()
	Must(t, err)
	return openWindow(t, shared, origin, chromedp.WithNewBrowserContext())
}

// NewTab opens another window, which shares this one's cookies.
func (b *Browser) NewTab() *Browser {
	b.t.Helper()
	return openWindow(b.t, b.ctx, b.origin)
}

func openWindow(t testing.TB, parent context.Context, origin string, options ...chromedp.ContextOption) *Browser {
	t.Helper()
	ctx, closeWindow := chromedp.NewContext(parent, options...)
	b := &Browser{t: t, ctx: ctx, origin: origin, documents: map[network.RequestID]bool{}}
	t.Cleanup(func() {
		closeWindow()
		for _, fault := range b.TakeFaults() {
			t.Errorf("in the browser: %s", fault)
		}
	})
	Must(t, chromedp.Listen(ctx, b.watch))
	_, err := chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	Must(t, err)
	b.Look(Wide, "light")
	return b
}

// watch notes the faults among the window's events.
func (b *Browser) watch(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		b.documents[e.RequestID] = e.Type == network.ResourceTypeDocument
		// Chromium draws its own date fields with data: images.
		if url := e.Request.URL; !strings.HasPrefix(url, b.origin+"/") && !strings.HasPrefix(url, "data:") {
			b.faults = append(b.faults, "a request to "+url)
		}
	case *log.EventEntryAdded:
		if e.Entry.Level == "error" && !b.documents[e.Entry.NetworkRequestID] {
			b.faults = append(b.faults, e.Entry.Text+" "+e.Entry.URL)
		}
	case *runtime.EventExceptionThrown:
		b.faults = append(b.faults, (&chromedp.ExceptionError{ExceptionDetails: e.ExceptionDetails}).Error())
	case *runtime.EventConsoleAPICalled:
		if e.Type == "error" && len(e.Args) > 0 {
			b.faults = append(b.faults, "console.error: "+string(e.Args[0].Value))
		}
	}
}

// TakeFaults returns what would fail the test, and forgets it.
func (b *Browser) TakeFaults() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	faults := b.faults
	b.faults = nil
	return faults
}

// act runs one action in the window, and ends the test if it fails.
func act[T any](b *Browser, what string, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, Patience/2)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		b.t.Fatalf("%s: %v", what, err)
	}
	return result
}

// element is JavaScript for the first match of a selector, or null.
func element(selector string) chromedp.JSPath {
	if strings.HasPrefix(selector, "/") {
		return chromedp.JSPath(fmt.Sprintf("document.evaluate(%q, document, null, 9).singleNodeValue", selector))
	}
	return chromedp.JSPath(fmt.Sprintf("document.querySelector(%q)", selector))
}

// Eval returns the value of a JavaScript expression, as a string.
func (b *Browser) Eval(expression string) string {
	b.t.Helper()
	return act(b, expression, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
}

// Open loads a path, and returns the status of the page that it led to.
func (b *Browser) Open(path string) int {
	b.t.Helper()
	return int(act(b, "open "+path, chromedp.NavigateResponse(b.origin+path)).Status)
}

// SignIn fills in the sign-in form.
func (b *Browser) SignIn(email, password string) {
	b.t.Helper()
	b.Open("/login")
	b.Fill("#email", email)
	b.Fill("#password", password)
	if status := b.Follow("main button"); status != 200 {
		b.t.Fatalf("sign in: got %d, %s", status, b.Text("main"))
	}
}

// Path is the open page's path and query.
func (b *Browser) Path() string { return b.Eval("location.pathname + location.search") }

// Has reports whether anything matches the selector now.
func (b *Browser) Has(selector string) bool {
	return b.Eval("!!"+string(element(selector))) == "true"
}

// Text is what the first match shows. Without a match, it ends the test.
func (b *Browser) Text(selector string) string {
	b.t.Helper()
	got := act(b, "read "+selector, chromedp.Evaluate[shownText](textOf(selector)))
	if !got.Found {
		b.t.Fatalf("nothing matches %s at %s", selector, got.Path)
	}
	return got.Text
}

// shownText is what an element shows, and on which page.
type shownText struct {
	Path  string `json:"path"`
	Found bool   `json:"found"`
	Text  string `json:"text"`
}

// textOf is JavaScript for the shownText of a selector's first match.
func textOf(selector string) string {
	return fmt.Sprintf(`(e => ({
		path: location.pathname + location.search,
		found: !!e,
		text: e?.innerText ?? e?.textContent ?? "",
	}))(%s)`, element(selector))
}

// Await waits until the first match shows each of the texts. The page may be
// replaced meanwhile.
func (b *Browser) Await(selector string, texts ...string) {
	b.t.Helper()
	Eventually(b.t, func() string {
		ctx, cancel := context.WithTimeout(b.ctx, Patience/2)
		defer cancel()
		got, err := chromedp.Run(ctx, chromedp.Evaluate[shownText](textOf(selector)))
		if err != nil {
			return fmt.Sprintf("read %s: %v", selector, err)
		}
		if !got.Found {
			return fmt.Sprintf("nothing matches %s at %s", selector, got.Path)
		}
		for _, text := range texts {
			if !strings.Contains(got.Text, text) {
				return fmt.Sprintf("%s at %s lacks %q:\n%.1500s", selector, got.Path, text, got.Text)
			}
		}
		return ""
	})
}

// Fill sets the value of an input or a select.
func (b *Browser) Fill(selector, value string) {
	b.t.Helper()
	if got := b.Eval(fmt.Sprintf("(e => (e.value = %q, e.value))(%s)", value, element(selector))); got != value {
		b.t.Fatalf("%s: got the value %q, want %q", selector, got, value)
	}
}

// middle scrolls the first match into view, and returns where it then is.
func (b *Browser) middle(selector string) (x, y float64) {
	b.t.Helper()
	Eventually(b.t, func() string { return Unless(b.Has(selector), "nothing matches %s at %s", selector, b.Path()) })
	box := act(b, "find "+selector, chromedp.Evaluate[[]float64](fmt.Sprintf(`(e => {
		e.scrollIntoView({block: "center", inline: "center"});
		const r = e.getClientRects()[0];
		return [r.x + r.width / 2, r.y + r.height / 2];
	})(%s)`, element(selector))))
	return box[0], box[1]
}

// Hover moves the mouse to the first match.
func (b *Browser) Hover(selector string) {
	b.t.Helper()
	x, y := b.middle(selector)
	act(b, "hover over "+selector, chromedp.MouseEvent("mouseMoved", x, y))
}

// Click clicks on something that loads no page.
func (b *Browser) Click(selector string) {
	b.t.Helper()
	act(b, "click "+selector, chromedp.MouseClickXY(b.middle(selector)))
}

// Follow clicks on a link or a button, and returns the status of the page that it led to.
func (b *Browser) Follow(selector string) int {
	b.t.Helper()
	click := chromedp.MouseClickXY(b.middle(selector))
	return int(act(b, "follow "+selector, func(ctx context.Context, _ *chromedp.Target) (*network.Response, error) {
		return chromedp.RunResponse(ctx, click)
	}).Status)
}

// DoubleClick clicks twice in one place, with a call of between after the first
// click. It does not wait for a page.
func (b *Browser) DoubleClick(selector string, between func()) {
	b.t.Helper()
	x, y := b.middle(selector)
	act(b, "click "+selector, chromedp.MouseClickXY(x, y))
	between()
	act(b, "click "+selector+" again", chromedp.MouseClickXY(x, y, chromedp.ClickCount(2)))
}

// DisableScripts keeps the pages' own JavaScript from running. Eval still works.
func (b *Browser) DisableScripts() {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	Must(b.t, err)
}

// Enter presses Enter in a form, and returns the status of the page that it led to.
func (b *Browser) Enter() int {
	b.t.Helper()
	return int(act(b, "press Enter", func(ctx context.Context, _ *chromedp.Target) (*network.Response, error) {
		return chromedp.RunResponse(ctx, chromedp.KeyEvent("\r"))
	}).Status)
}

// Press types keys, which package kb of chromedp names, where the focus is.
func (b *Browser) Press(keys string) {
	b.t.Helper()
	act(b, "press keys", chromedp.KeyEvent(keys))
}

// Download clicks on a link, and returns the file that Chromium saves.
func (b *Browser) Download(selector string) (name string, content []byte) {
	b.t.Helper()
	dir := b.t.TempDir()
	_, err := chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: "allow", BrowserContextID: chromedp.FromContext(b.ctx).BrowserContextID, DownloadPath: dir,
	})
	Must(b.t, err)
	b.Click(selector)
	Eventually(b.t, func() string {
		saved, _ := os.ReadDir(dir)
		if len(saved) != 1 {
			return fmt.Sprintf("%d files were downloaded, want 1", len(saved))
		}
		name = saved[0].Name()
		content, _ = os.ReadFile(filepath.Join(dir, name)) // Chromium may be renaming it
		partial := strings.HasPrefix(name, ".") || strings.HasSuffix(name, ".crdownload")
		return Unless(len(content) > 0 && !partial, "the download of %s has not finished", name)
	})
	return name, content
}

// The widths of a laptop's window and of a phone's, in pixels.
const Wide, Narrow = 1200, 390

// Look sets the window's width, and its colour scheme to light or dark.
func (b *Browser) Look(width int64, scheme string) {
	b.t.Helper()
	act(b, "resize", chromedp.EmulateViewport(width, 700))
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	Must(b.t, err)
}

// Screenshot fails the test if the open page scrolls sideways on a phone. If
// SLUICE_SCREENSHOTS names a folder, it saves the page there: wide, narrow and dark.
func (b *Browser) Screenshot(name string) {
	b.t.Helper()
	save := func(look string) {
		if screenshots != "" {
			Must(b.t, os.MkdirAll(screenshots, 0o755))
			png := act(b, "screenshot", chromedp.FullScreenshot(100))
			Must(b.t, os.WriteFile(filepath.Join(screenshots, name+"-"+look+".png"), png, 0o644))
		}
	}
	save("wide")
	if screenshots != "" {
		b.Look(Wide, "dark")
		save("dark")
	}
	b.Look(Narrow, "light")
	if extra := b.Eval("document.documentElement.scrollWidth - innerWidth"); extra != "0" {
		b.t.Errorf("%s is %s pixels too wide for a phone", b.Path(), extra)
	}
	save("narrow")
	b.Look(Wide, "light")
}
