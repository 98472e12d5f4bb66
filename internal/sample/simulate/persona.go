package simulate

import (
	"strconv"
	"strings"
	"sync"
)

// Persona is a line of work, with its own applications, sites and AI tools.
type Persona uint8

// The personas. Developers and analysts also call models through coding tools.
const (
	Developer Persona = iota
	Designer
	Sales
	Support
	Analyst
	Marketer
	// Personas is how many there are.
	Personas
)

// place is an application or a site. In its title * stands for a subject and #
// for a number.
type place struct {
	application, domain, title string
	tool                       string // the catalog's name for it, if it is AI
}

const chrome, edge, firefox = "chrome.exe", "msedge.exe", "firefox"

// titleSuffix is what a browser adds to the title of a page.
var titleSuffix = map[string]string{chrome: " - Google Chrome", edge: " - Microsoft Edge", firefox: " — Mozilla Firefox"}

var (
	slack    = place{application: "slack.exe", title: "* - Slack"}
	teams    = place{application: "ms-teams.exe", title: "* | Teams"}
	outlook  = place{application: "outlook.exe", title: "RE: * - Outlook"}
	zoom     = place{application: "Zoom.exe", title: "Zoom Meeting"}
	excel    = place{application: "excel.exe", title: "* #.xlsx"}
	slides   = place{application: "powerpnt.exe", title: "*.pptx"}
	docs     = place{application: chrome, domain: "docs.google.com", title: "* - Docs"}
	notion   = place{application: chrome, domain: "notion.so", title: "* notes"}
	linear   = place{application: chrome, domain: "linear.app", title: "ENG-# *"}
	linkedIn = place{application: edge, domain: "linkedin.com", title: "Feed | LinkedIn"}

	chatGPT    = place{chrome, "chatgpt.com", "*", "ChatGPT"}
	claude     = place{chrome, "claude.ai", "* - Claude", "Claude"}
	gemini     = place{chrome, "gemini.google.com", "Gemini", "Gemini"}
	copilot    = place{edge, "copilot.microsoft.com", "Copilot", "Microsoft Copilot"}
	perplexity = place{chrome, "perplexity.ai", "*", "Perplexity"}
	grammarly  = place{"Grammarly.exe", "", "*", "Grammarly"}
	deepL      = place{edge, "deepl.com", "DeepL Translate", "DeepL"}
	midjourney = place{chrome, "midjourney.com", "Create", "Midjourney"}
)

// personas lists AI tools with the most popular first.
var personas = [Personas]struct {
	subjects    string
	places      []place
	callsModels bool
}{
	Developer: {
		"billing,checkout,auth,search,invoices,webhooks,router,cache,scheduler,uploads,metrics,payments,mailer,exports",
		[]place{
			{application: "Code.exe", title: "*.go - api - VS Code"},
			{application: "Code.exe", title: "*.tsx - web - VS Code"},
			{application: "idea64.exe", title: "core – *.kt"},
			{application: "wt.exe", title: "~/src/*"},
			{application: chrome, domain: "github.com", title: "Fix * · PR #"},
			{application: firefox, domain: "stackoverflow.com", title: "Timeout in *"},
			linear, slack, zoom,
			{"Cursor.exe", "", "*.ts - Cursor", "Cursor"}, claude, chatGPT,
			{"claude-code", "", "~/src/*", "Claude Code"}, perplexity,
			{"Windsurf.exe", "", "*.py - Windsurf", "Windsurf"}, {"ollama", "", "Ollama", "Ollama"},
		}, true},
	Designer: {
		"Onboarding,Icon set,Pricing page,Dark mode,Mobile nav,Brand book,Empty states,Checkout,Settings,Type scale",
		[]place{
			{application: "Figma.exe", title: "* – Figma"},
			{application: "Figma.exe", title: "* v# – Figma"},
			{application: "Photoshop.exe", title: "*.psd @ 100%"},
			{application: chrome, domain: "miro.com", title: "* - Miro"},
			notion, linear, slack, zoom,
			chatGPT, midjourney, {chrome, "firefly.adobe.com", "Adobe Firefly", "Adobe Firefly"},
			{chrome, "v0.app", "* - v0", "v0"}, claude,
		}, false},
	Sales: {
		"Q3 pipeline,Renewals,Harbor deal,Price list,Demo script,Forecast,Alder quote,Leads,Territories,Pilot terms",
		[]place{
			{application: edge, domain: "salesforce.com", title: "* | Salesforce"},
			{application: edge, domain: "docusign.com", title: "Contract #"},
			outlook, outlook, teams, slides, excel, linkedIn, zoom,
			copilot, chatGPT, {"Otter.exe", "", "* call", "Otter"}, perplexity, grammarly,
		}, false},
	Support: {
		"Refund,Login fails,Late order,Wrong invoice,Data export,Slow sync,New seat,Lost password,Upgrade,Outage",
		[]place{
			{application: chrome, domain: "zendesk.com", title: "Ticket #: *"},
			{application: chrome, domain: "zendesk.com", title: "Open tickets"},
			{application: chrome, domain: "admin.example.com", title: "Account #"},
			notion, slack, outlook, zoom,
			chatGPT, deepL, claude, grammarly, gemini,
		}, false},
	Analyst: {
		"churn,revenue,cohorts,funnel,retention,margins,budget,headcount,usage,forecast,pricing,signups",
		[]place{
			{application: "datagrip64.exe", title: "*.sql – warehouse"},
			{application: firefox, domain: "jupyter.example.com", title: "*.ipynb"},
			{application: "PBIDesktop.exe", title: "* - Power BI"},
			excel, excel, slides, teams, outlook,
			claude, chatGPT, gemini, {chrome, "notebooklm.google.com", "*", "NotebookLM"}, copilot,
		}, true},
	Marketer: {
		"Launch plan,Newsletter,Case study,Webinar,Ad copy,Blog draft,Press kit,Keywords,Survey,Spring sale",
		[]place{
			{application: chrome, domain: "app.hubspot.com", title: "* | HubSpot"},
			{application: chrome, domain: "canva.com", title: "* - Canva"},
			docs, docs, slides, linkedIn, slack, outlook,
			chatGPT, gemini, claude, {chrome, "jasper.ai", "*", "Jasper"}, midjourney, perplexity,
		}, false},
}

// models carry sample prices, in nano-dollars a token. Cached input costs a tenth.
var models = [...]struct {
	fields        string
	input, output int64
}{
	{`,"aiApplication":"Claude Code","provider":"anthropic","model":"claude-sonnet-4-5"`, 3000, 15000},
	{`,"aiApplication":"Codex","provider":"openai","model":"gpt-5-codex"`, 1250, 10000},
	{`,"aiApplication":"Gemini CLI","provider":"google","model":"gemini-2.5-pro"`, 1250, 10000},
	{`,"aiApplication":"Claude Code","provider":"anthropic","model":"claude-opus-4-5"`, 5000, 25000},
	{`,"aiApplication":"GitHub Copilot","provider":"openai","model":"gpt-5-mini"`, 250, 2000},
}

// habits is a persona's windows, each as the JSON that ends an event. All
// devices of the persona share it.
type habits struct {
	work        []string
	ai          []aiWindows
	callsModels bool
}

// aiWindows are one tool's windows: plain for activity, which the catalog must
// recognize, and named for ai_usage.
type aiWindows struct{ plain, named []string }

var allHabits = sync.OnceValue(func() *[Personas]habits {
	// Each subject comes with this many numbers, so that titles vary over a fleet.
	const variants = 8
	var all [Personas]habits
	for i, persona := range personas {
		h := &all[i]
		h.callsModels = persona.callsModels
		subjects := strings.Split(persona.subjects, ",")
		for _, p := range persona.places {
			if p.tool == "" {
				for n := range variants * len(subjects) {
					h.work = append(h.work, p.tail(subjects[n%len(subjects)], 100+37*n))
				}
				continue
			}
			var tool aiWindows
			for n, subject := range subjects {
				tool.plain = append(tool.plain, p.tail(subject, n))
				tool.named = append(tool.named, `,"aiApplication":"`+p.tool+`"`+p.tail(subject, n))
			}
			h.ai = append(h.ai, tool)
		}
	}
	return &all
})

func (p place) tail(subject string, number int) string {
	fields := `,"application":"` + p.application
	if p.domain != "" {
		fields += `","domain":"` + p.domain
	}
	title := strings.ReplaceAll(strings.ReplaceAll(p.title, "*", subject), "#", strconv.Itoa(number))
	return fields + `","windowTitle":"` + title + titleSuffix[p.application] + "\"}\n"
}
