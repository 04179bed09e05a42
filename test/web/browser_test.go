package web

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"shoal/test/harness"
)

// browser is a Chromium tab that is used as a person would use it: by the labels that they see.
type browser struct {
	t   *testing.T
	ctx context.Context

	mutex      sync.Mutex
	complaints []string
}

func openBrowser(t *testing.T, url string) *browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(harness.Require(t, "chromium")), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WindowSize(1360, 900),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	b := &browser{t: t, ctx: ctx}
	messages := chromedp.Console(ctx)
	go func() {
		for message, err := range messages {
			if err == nil && (message.Type == chromedp.ConsoleError || message.Type == chromedp.ConsoleWarning || message.IsException()) {
				b.mutex.Lock()
				b.complaints = append(b.complaints, message.Text+" at "+message.URL)
				b.mutex.Unlock()
			}
		}
	}()
	t.Cleanup(func() {
		b.mutex.Lock()
		for _, complaint := range b.complaints {
			t.Errorf("the browser's console says: %s", complaint)
		}
		b.mutex.Unlock()
		closeTab()
		stop()
	})
	b.do(chromedp.Navigate(url))
	return b
}

func (b *browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, actions...); err != nil {
		b.t.Fatal(err)
	}
}

// until waits for a script to be true. In it, scope is the open dialog or else the page, and args are given.
func (b *browser) until(script string, args ...string) {
	b.t.Helper()
	encoded, _ := json.Marshal(args)
	expression := fmt.Sprintf(`((scope, args) => Boolean(%s))(document.querySelector('dialog[open]') ?? document.body, %s)`, script, encoded)
	harness.Eventually(b.t, func() error {
		if done, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](expression)); done || err != nil {
			return err
		}
		shown, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string](`document.body.innerText`))
		return fmt.Errorf("still false: %s with %q; the page shows:\n%.3000s", script, args, shown)
	})
}

func (b *browser) sees(text string) {
	b.t.Helper()
	b.until(`scope.innerText.includes(args[0])`, text)
}

const controls = `[...scope.querySelectorAll('button, a')].filter((each) => (each.ariaLabel ?? each.innerText).startsWith(args[0]))`

// press activates a button or link from the keyboard.
func (b *browser) press(label string) {
	b.t.Helper()
	b.until(controls+`.some((each) => (each.focus(), document.activeElement === each))`, label)
	b.do(chromedp.KeyEvent("\r"))
}

func (b *browser) visit(page string) {
	b.t.Helper()
	b.until(`!document.querySelector('dialog')`)
	b.press(page)
	b.until(`scope.querySelector('h1')?.innerText === args[0] && !scope.innerText.includes('Loading…')`, page)
}

const fields = `[...scope.querySelectorAll('input, select')].filter((each) => (each.ariaLabel ?? each.labels[0]?.innerText ?? '').startsWith(args[0]))`

// fill types into a field, in place of what it holds.
func (b *browser) fill(label, text string) {
	b.t.Helper()
	b.until(fields+`.some((each) => (each.focus(), each.value = '', true))`, label)
	b.do(chromedp.KeyEvent(text))
}

func (b *browser) choose(label, option string) {
	b.t.Helper()
	b.until(fields+`.some((each) => {
		each.selectedIndex = [...each.options].findIndex(({ text }) => text.startsWith(args[1]));
		return each.selectedIndex >= 0 && each.dispatchEvent(new Event('change'));
	})`, label, option)
}

// expectRefusal takes from the console the line that Chromium writes for an answer with this status.
func (b *browser) expectRefusal(status int) {
	b.t.Helper()
	harness.Until(b.t, fmt.Sprint("the browser has had status ", status), func() bool {
		b.mutex.Lock()
		defer b.mutex.Unlock()
		found := len(b.complaints) > 0 && strings.Contains(b.complaints[len(b.complaints)-1], fmt.Sprint("status of ", status))
		if found {
			b.complaints = b.complaints[:len(b.complaints)-1]
		}
		return found
	})
}

func (b *browser) logIn(name, password string) {
	b.t.Helper()
	b.fill("Name", name)
	b.fill("Password", password+"\r")
}

// runPlan previews the open form, runs the plan, and waits for it to start.
func (b *browser) runPlan(number int) {
	b.t.Helper()
	b.press("Preview")
	b.press("Run this plan")
	b.planIs(number, "")
}

func (b *browser) planIs(number int, state string) {
	b.t.Helper()
	b.until(`[...scope.querySelectorAll('h2')].some((each) => each.textContent.startsWith(args[0]))`, fmt.Sprintf("Plan %d%s", number, state))
}
