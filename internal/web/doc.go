// Package web serves the dashboard's pages, which are rendered on the server.
//
// A page makes no outside request and runs no inline script or style. It reads and
// changes things only through packages query, admin and auth, with the visitor's own
// scope, so it can do no more than the API. Its cookies open the pages, never the API.
//
// # From a request to a page
//
//  1. Site.Mount (web.go) lists the routes. Each passes through servePage, which sets
//     the security headers and turns an error into an error page.
//  2. Site.signedIn (signedin.go) turns the cookies into a tenant.Scope, or redirects
//     to the sign-in page (signin.go).
//  3. The page's own function asks the services for what it shows.
//  4. render (render.go) puts that into a file of templates/, inside layout.html.
//
// In the browser, static/sluice.js asks for the same URL again every few seconds, and
// updates the elements that are marked data-live. Every page also works without it.
//
// # The kinds of page
//
// A report shows figures for the dates and filters in its URL. report.go has what all
// reports share, and each has a report_*.go file and a template of its own. Begin with
// report_overview.go and templates/overview.html.
//
// A settings page is a list, a view of one item, and the actions that its forms post.
// It needs no template: it returns a view (settings_view.go), which settings.html
// renders. settings.go lists these pages, and settings_action.go runs their actions.
// Begin with settings_teams.go. The operator_*.go files are settings pages for those
// who run the installation.
//
// A public page (public*.go) is for a visitor without a login, such as one who accepts
// an invitation.
//
// # What protects a form
//
//   - servePage refuses a form that another site sent.
//   - form_member.go refuses one from a page that was rendered for another member.
//   - form_once.go makes a form that is sent twice, as by a double click, act once.
//   - form_stale.go keeps a settings form that was open for long from undoing what
//     others changed meanwhile.
//
// The first three apply without a page's help, and so does the last to every settings
// page. After a success the browser is redirected, and shown a flash message (flash.go).
package web
