#include "remote/service.h"

#include "dw/system.h"

#include <pthread.h>
#include <stdlib.h>

#define RENEW_AHEAD_MS (5 * 60 * 1000)
#define RENEW_RETRY_MS 10000
#define FAILURE_MEMORY_MS 1000 /* so that waiting threads do not each repeat a slow failure */

typedef struct shared_service {
    dw_service base;
    dw_credential_source source;
    dw_buf identity;
    size_t users;
    struct shared_service *next;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t renewed;
    bool renewing, usable;
    dw_credentials current;
    int64_t renew_at_ms, failed_until_ms;
    dw_error failure;
} shared_service;

static pthread_mutex_t registry_lock = PTHREAD_MUTEX_INITIALIZER;
static shared_service *registry;

static dw_code read_numbers(const dw_cloud_settings *settings, dw_service *service, dw_error *err)
{
    service->retries = 7;
    service->timeout_s = 30;
    DW_TRY(
        dw_setting_number(settings, "DELTAWARDEN_STORE_RETRIES", 0, 100, &service->retries, err));
    DW_TRY(dw_setting_number(settings, "DELTAWARDEN_STORE_TIMEOUT", 1, 3600, &service->timeout_s,
                             err));
    return dw_setting_number(settings, "DELTAWARDEN_STORE_PAGE_SIZE", 1, 5000, &service->page_size,
                             err);
}

static shared_service *register_service(dw_service base, dw_credential_source source,
                                        dw_cloud_settings *settings, dw_str identity)
{
    shared_service *service = dw_alloc(1, sizeof *service);
    *service = (shared_service){.base = base, .source = source, .next = registry};
    service->base.http = dw_http_new(
        dw_setting(settings, "DELTAWARDEN_STORE_CA_FILE", "AWS_CA_BUNDLE", "SSL_CERT_FILE"));
    service->base.settings = *settings;
    *settings = (dw_cloud_settings){0};
    dw_buf_put(&service->identity, identity);
    pthread_mutex_init(&service->lock, NULL);
    pthread_cond_init(&service->renewed, NULL);
    return registry = service;
}

dw_code dw_service_acquire(dw_driver driver, dw_credential_source source,
                           dw_cloud_settings *settings, dw_service **out, dw_error *err)
{
    dw_service base = {.driver = driver};
    DW_TRY(read_numbers(settings, &base, err));
    dw_cleanup(dw_buf_free) dw_buf identity = {0};
    dw_buf_int(&identity, driver);
    dw_cloud_settings_identity(settings, &identity);

    pthread_mutex_lock(&registry_lock);
    shared_service *service = registry;
    while (service && !dw_str_equal(dw_buf_str(&service->identity), dw_buf_str(&identity)))
        service = service->next;
    if (!service)
        service = register_service(base, source, settings, dw_buf_str(&identity));
    service->users++;
    pthread_mutex_unlock(&registry_lock);
    *out = &service->base;
    return DW_OK;
}

void dw_service_release(dw_service *base)
{
    shared_service *service = (shared_service *)base;
    pthread_mutex_lock(&registry_lock);
    bool unused = --service->users == 0;
    for (shared_service **link = &registry; unused && *link; link = &(*link)->next)
        if (*link == service) {
            *link = service->next;
            break;
        }
    pthread_mutex_unlock(&registry_lock);
    if (!unused)
        return;
    dw_http_free(base->http);
    dw_cloud_settings_free(&base->settings);
    dw_credentials_free(&service->current);
    dw_buf_free(&service->identity);
    pthread_mutex_destroy(&service->lock);
    pthread_cond_destroy(&service->renewed);
    free(service);
}

static bool is_valid(const shared_service *service, int64_t now_ms)
{
    return service->usable &&
           (service->current.expires_ms == 0 || now_ms < service->current.expires_ms);
}

static void adopt(shared_service *service, dw_credentials *fresh, int64_t now_ms)
{
    fresh->generation = service->current.generation + 1;
    dw_credentials_free(&service->current);
    service->current = *fresh;
    *fresh = (dw_credentials){0};
    service->usable = true;
    int64_t expires_ms = service->current.expires_ms, half_life = (expires_ms - now_ms) / 2;
    service->renew_at_ms =
        expires_ms == 0 ? INT64_MAX : expires_ms - dw_smaller(half_life, RENEW_AHEAD_MS);
}

/* Called with the lock held, which it lets go of while it waits for the source. */
static bool renew(shared_service *service)
{
    dw_cleanup(dw_credentials_free) dw_credentials fresh = {0};
    dw_error failure = {0};
    service->renewing = true;
    pthread_mutex_unlock(&service->lock);
    bool found = service->source(&service->base, &fresh, &failure) == DW_OK;
    pthread_mutex_lock(&service->lock);
    service->renewing = false;
    pthread_cond_broadcast(&service->renewed);
    int64_t now_ms = dw_now_ms();
    if (found) {
        adopt(service, &fresh, now_ms);
    } else {
        service->failure = failure;
        service->failed_until_ms = now_ms + FAILURE_MEMORY_MS;
        service->renew_at_ms = now_ms + RENEW_RETRY_MS;
    }
    return found;
}

static bool bring_up_to_date(shared_service *service)
{
    while (service->renewing && !is_valid(service, dw_now_ms()))
        pthread_cond_wait(&service->renewed, &service->lock);
    int64_t now_ms = dw_now_ms();
    bool due = is_valid(service, now_ms) ? now_ms >= service->renew_at_ms && !service->renewing
                                         : now_ms >= service->failed_until_ms && !service->renewing;
    /* New credentials that our clock calls expired are still tried: the store is the judge. */
    return due ? renew(service) || is_valid(service, dw_now_ms()) : service->usable;
}

dw_code dw_service_credentials(dw_service *base, dw_credentials *out, dw_error *err)
{
    shared_service *service = (shared_service *)base;
    const dw_credentials *current = &service->current;
    dw_credentials_free(out);
    pthread_mutex_lock(&service->lock);
    bool found = bring_up_to_date(service);
    if (found) {
        dw_credentials_set(out, current->kind, current->id, current->secret, current->token);
        out->generation = current->generation;
    } else {
        service->usable = false;
        *err = service->failure;
    }
    pthread_mutex_unlock(&service->lock);
    /* Whatever went wrong, a caller must not take it for a missing file or a bad request. */
    return found ? DW_OK : (err->code = DW_STORAGE);
}

void dw_service_reject(dw_service *base, const dw_credentials *credentials)
{
    shared_service *service = (shared_service *)base;
    pthread_mutex_lock(&service->lock);
    if (credentials->generation == service->current.generation)
        service->usable = false;
    pthread_mutex_unlock(&service->lock);
}
