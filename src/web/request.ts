import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Settings } from '../config/settings.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Cookies } from './cookies.ts';
import { type Fields, fieldsOf } from './fields.ts';
import { formPageOf, takeKeptForm } from './kept-form.ts';
import { type ExtraSources, pagePolicy } from './policy.ts';
import type { Content } from './view/html.ts';
import { type Account, layout, type Tab } from './view/layout.ts';

const NOTICE_SECONDS = 60;
const MAX_NOTICE_LENGTH = 300;

export interface Page {
  readonly title: string;
  readonly content: Content;
  readonly tab?: Tab;
  /** The refusal that `content` shows. It gives the reply its status. */
  readonly problem?: SidecarError;
  readonly allow?: ExtraSources;
}

/** What a guard has found out about the sender of a request. */
export interface RequestContext {
  readonly settings: Settings;
  readonly cookies: Cookies;
  /** The CSRF token that the sender's forms must carry. */
  readonly csrf: string;
  readonly account?: () => Promise<Account>;
  readonly allow?: ExtraSources;
}

/** One request for a page, and the ways to answer it. */
export class PageRequest {
  readonly http: FastifyRequest;
  readonly reply: FastifyReply;
  readonly cookies: Cookies;
  readonly csrf: string;
  readonly query: Fields;
  /** The posted fields. On a GET, the fields that were saved when a form arrived after its session had ended. */
  readonly form: Fields;
  /** Whether a page should fill its form from `form`, and not with its defaults. */
  readonly hasInput: boolean;
  /** The route's `:id`. */
  readonly id: string;
  readonly #context: RequestContext;
  readonly #wasKept: boolean;

  constructor(reply: FastifyReply, context: RequestContext) {
    this.http = reply.request;
    this.reply = reply;
    this.cookies = context.cookies;
    this.csrf = context.csrf;
    this.query = fieldsOf(this.http.query);
    const kept = takeKeptForm(this.http, this.cookies, this.csrf);
    this.#wasKept = kept !== undefined;
    this.form = kept ?? fieldsOf(this.http.method === 'POST' ? this.http.body : undefined);
    this.hasInput = Object.keys(this.form).length > 0;
    this.id = fieldsOf(this.http.params).id ?? '';
    this.#context = context;
  }

  /** Aborts when the browser hangs up. */
  signal(): AbortSignal {
    const controller = new AbortController();
    if (this.reply.raw.destroyed) controller.abort();
    this.reply.raw.once('close', () => controller.abort());
    return controller.signal;
  }

  async show({ title, content, tab, problem, allow }: Page): Promise<void> {
    const { settings, account, allow: always } = this.#context;
    if (problem) this.refuse(problem);
    const site = settings.current.name ?? settings.host;
    const frame = {
      title,
      site,
      tab,
      csrf: this.csrf,
      account: await account?.(),
      notice: this.cookies.take('notice'),
      wasKept: this.#wasKept,
      reloadUrl: this.http.method === 'POST' ? formPageOf(this.http) : undefined,
    };
    await this.reply
      .type('text/html; charset=utf-8')
      .header('content-security-policy', pagePolicy({ ...always, ...allow }))
      .send(String(layout(frame, content)));
  }

  refuse(problem: SidecarError): FastifyReply {
    this.http.note.error ??= problem;
    const { retryAfterSeconds } = problem.details;
    if (retryAfterSeconds) this.reply.header('retry-after', retryAfterSeconds);
    // A 401 must carry a challenge, and that would make the browser ask for a password itself.
    return this.reply.code(problem.status === 401 ? 403 : problem.status);
  }

  /** `notice` is shown once, at the top of the next page. */
  async redirect(url: string, notice?: string): Promise<void> {
    if (notice) this.cookies.set('notice', Buffer.from(notice).toString('utf8', 0, MAX_NOTICE_LENGTH), NOTICE_SECONDS);
    await this.reply.redirect(url, 303);
  }

  /**
   * Passes a new secret to the page at `url`. If the form's own reply showed it, a reload would make another secret.
   */
  showOnce(url: string, secrets: Fields): Promise<void> {
    this.cookies.set('once', Buffer.from(JSON.stringify(secrets)).toString('base64url'), NOTICE_SECONDS);
    return this.redirect(url);
  }

  /** What `showOnce` handed over. After a reload there is nothing. */
  takeShownOnce(): Fields {
    const cookie = this.cookies.take('once');
    return fieldsOf(cookie && JSON.parse(Buffer.from(cookie, 'base64url').toString()));
  }

  /** Acts on a form. If that is refused, shows the form again with the reason and with what was typed. */
  async submit(act: () => Promise<void>, again: (problem: SidecarError) => Page | Promise<Page>): Promise<void> {
    try {
      await act();
    } catch (error) {
      if (!(error instanceof SidecarError)) throw error;
      await this.show({ ...(await again(error)), problem: error });
    }
  }
}
